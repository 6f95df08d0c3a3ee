"""Models that are one linear regression: ARX and FIR."""
