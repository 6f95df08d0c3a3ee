"""Models on a generalised orthonormal basis."""
