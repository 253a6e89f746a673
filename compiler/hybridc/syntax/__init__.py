"""Text to a typed, immutable tree with source spans."""
