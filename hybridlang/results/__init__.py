"""What a simulation gives back, and the files it is saved in."""

from hybridlang.records.columns import Column
from hybridlang.records.paths import EventLog
from hybridlang.results.bands import Bands
from hybridlang.results.run import Run
from hybridlang.results.saving import stream_events_to, stream_to

__all__ = ["Bands", "Column", "EventLog", "Run", "stream_events_to", "stream_to"]
