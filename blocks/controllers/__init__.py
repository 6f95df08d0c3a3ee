"""Controllers and observers."""
