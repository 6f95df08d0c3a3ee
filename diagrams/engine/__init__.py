"""The simulator's inside: memory, the loop over ticks, and the choice of engine."""
