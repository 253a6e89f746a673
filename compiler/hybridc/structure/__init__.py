"""The flat model to the solved hybrid system."""
