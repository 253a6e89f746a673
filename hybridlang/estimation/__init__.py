"""Means, probabilities, quantiles and gradients over many paths."""
