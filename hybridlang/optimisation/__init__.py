"""Solves the `problem` blocks of a file."""
