"""What the compiler writes: C, CasADi functions and FMUs."""
