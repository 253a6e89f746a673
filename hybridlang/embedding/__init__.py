"""Models inside other programs: stepping from Python, and exports that need no Python."""
