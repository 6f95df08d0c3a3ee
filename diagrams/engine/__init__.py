"""From a plan to a run: memory, the loop over ticks, the choice of engine, and the log."""
