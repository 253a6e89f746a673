"""A progress bar on standard error, for a terminal, once a run has proved long."""

import sys
import threading
from types import TracebackType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import rich.progress

QUIET_SECONDS = 1.0


class Progress:
    """Set `done` and `total` as the work goes on."""

    def __init__(self, label: str, total: int, done: int = 0) -> None:
        self.label, self.total, self.done = label, total, done
        self._over = threading.Event()
        self._painter = threading.Thread(target=self._paint, daemon=True)

    def __enter__(self) -> "Progress":
        if sys.stderr is not None and sys.stderr.isatty():
            self._painter.start()
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._over.set()
        if self._painter.is_alive():
            self._painter.join()

    def _paint(self) -> None:
        if self._over.wait(QUIET_SECONDS):
            return
        with _bar() as bar:
            task = bar.add_task("", total=self.total, completed=self.done)
            while not self._over.wait(0.1):
                bar.update(task, description=self.label, completed=self.done, total=self.total, refresh=True)


def _bar() -> "rich.progress.Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,} of {task.total:,} paths"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
