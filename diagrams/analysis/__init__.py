"""What a diagram does without running: steady states and linear models."""
