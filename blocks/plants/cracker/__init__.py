"""The cat cracker: its units, their flowsheet, and the block."""
