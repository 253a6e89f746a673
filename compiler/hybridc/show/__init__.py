"""What the compiler understood, for people to read."""
