"""The list of methods, and the choice among their models."""
