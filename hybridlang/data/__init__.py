"""Time series from files and from Python, as inputs of a model."""
