"""bdsim, both ways: its blocks in our diagrams, and our diagrams on its simulator."""
