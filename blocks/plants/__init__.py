"""Nonlinear and external plants."""
