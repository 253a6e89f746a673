"""From a model and options to a prepared run."""
