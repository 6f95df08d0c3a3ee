"""Many runs of a diagram: sweeps and rehearsed plant tests."""
