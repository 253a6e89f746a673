"""Models that run without this package: a folder of C, or an FMU around it."""
