"""The matrices and optimisation problems of predictive control."""
