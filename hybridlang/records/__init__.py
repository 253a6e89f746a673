"""The arrays of a simulation. `plots` draws them, and `results` gives them their methods."""
