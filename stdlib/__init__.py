"""The standard library of `.hyb` parts."""
