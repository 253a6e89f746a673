"""Figures of results. Nothing here needs a display, or changes the settings of matplotlib."""
