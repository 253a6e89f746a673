"""Chunks of paths on a Dask cluster. Workers get the generated C, and build it for their own processors."""

import pickle
import warnings
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from hybridc.diagnostics import HybridError
from hybridlang.errors import UsageError
from hybridlang.estimation.sampler import Chunk, Sampler, Workers

CONNECT_SECONDS = 10
LEAST_PENDING = 64


@contextmanager
def cluster_workers(scheduler: Any) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise HybridError("--scheduler needs Dask\nhelp: run `pip install 'hybridlang[dask]'`") from None
    if isinstance(scheduler, Client):
        yield partial(_chunks, scheduler)
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise UsageError("--scheduler takes an address such as tcp://HOST:8786, or a `distributed.Client`")
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise UsageError(f"--scheduler takes an address such as tcp://HOST:8786, not `{scheduler}`: {error}") from None
    except OSError:
        advice = "help: check the address, and that `dask scheduler` is running there"
        raise HybridError(f"no Dask scheduler answers at {scheduler}\n{advice}") from None
    try:
        yield partial(_chunks, client)
    finally:
        client.close()


def _chunks(client: Any, sampler: Sampler, ranges: Iterable[range]) -> Generator[Chunk, None, None]:
    from distributed import KilledWorker

    pending: deque[Any] = deque()
    try:
        if client.status != "running":
            raise CancelledError("the client is closed")
        most_pending = max(4 * sum(client.nthreads().values()), LEAST_PENDING)
        with warnings.catch_warnings():
            # Scattered data would be lost with its worker. A task is run again.
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = client.submit(pickle.loads, pickle.dumps(sampler), pure=False)
        for paths in ranges:
            pending.append(client.submit(_sample, shared, paths.start, paths.stop, pure=False))
            if len(pending) >= most_pending:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except ImportError as error:
        raise HybridError(f"a worker cannot run the model: {error}\nhelp: install Hybridlang on each one") from None
    except (KilledWorker, CancelledError, OSError) as error:
        advice = "help: see the workers' logs. With `--checkpoint`, a run resumes where it stopped"
        raise HybridError(f"the cluster did not finish the run: {error}\n{advice}") from None
    finally:
        if pending and client.status == "running":
            with suppress(OSError):
                client.cancel(list(pending))


def _sample(sampler: Sampler, start: int, end: int) -> Chunk:
    return sampler.sample(range(start, end))
