"""The numerics that several families of methods share."""
