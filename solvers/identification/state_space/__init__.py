"""Models whose outputs share their states: subspace methods and prediction error."""
