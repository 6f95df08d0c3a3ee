"""Models with a transfer function and a dead time for each pair."""
