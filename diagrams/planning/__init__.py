"""From wiring to a checked, flat plan."""
