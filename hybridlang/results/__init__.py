"""What a simulation gives back, and the files it is saved in."""

from hybridlang.results.bands import Bands
from hybridlang.results.columns import Column
from hybridlang.results.run import EventLog, Run
from hybridlang.results.saving import stream_events_to, stream_to

__all__ = ["Bands", "Column", "EventLog", "Run", "stream_events_to", "stream_to"]
