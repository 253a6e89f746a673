"""Simulate, estimate and optimise stochastic hybrid systems written in `.hyb` files."""
