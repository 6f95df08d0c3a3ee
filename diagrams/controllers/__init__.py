"""Controllers that are wired from several blocks."""
