"""The names that the recorder of a run needs."""

from hybridlang.records.columns import Floats, select

__all__ = ["Floats", "select"]
