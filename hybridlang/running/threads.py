"""Native work on other threads, so that the main one stays free to answer Ctrl-C."""

import ctypes
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import TypeVar

Cancel = ctypes.c_int
"""The runtime gives up soon after this turns nonzero."""

Task = TypeVar("Task")
Result = TypeVar("Result")


def in_order(
    work: Callable[[Task, Cancel], Result], tasks: Iterable[Task], threads: int
) -> Generator[Result, None, None]:
    """The result or the error of each task in turn. Closing the generator stops what is under way."""
    cancel = Cancel(0)
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads, "hybridlang")
    try:
        for task in tasks:
            pending.append(pool.submit(work, task, cancel))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        cancel.value = 1
        pool.shutdown(cancel_futures=True)


def interruptibly(work: Callable[[Cancel], Result]) -> Result:
    with closing(in_order(lambda _, cancel: work(cancel), [None], 1)) as results:
        return next(results)
