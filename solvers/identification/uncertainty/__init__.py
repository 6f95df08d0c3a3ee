"""How far a model can be trusted: bands and grades."""
