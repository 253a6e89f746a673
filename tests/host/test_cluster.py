import os
import signal
import socket

import pytest

import hybridlang
from hybridlang.estimation import cluster
from hybridlang.estimation.sampler import Sampler
from hybridlang.native import cache

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory, walk):
    """Two worker processes on loopback, whose cache holds the runtime and no model."""
    walk.estimate(paths=2)
    own = tmp_path_factory.mktemp("workers")
    for runtime in cache.folder().glob("*/*.o"):
        (own / "builds" / runtime.parent.name).mkdir(parents=True, exist_ok=True)
        (own / "builds" / runtime.parent.name / runtime.name).write_bytes(runtime.read_bytes())
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=str(own),
            env={"HYBRIDLANG_CACHE": str(own)},
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def test_workers_give_the_answer_of_threads(hybridc, client):
    line = "estimate walk --paths 3000 --seed 1 --gradient pull --quantiles 0.5 --sweep drift=0,1 --json"
    assert hybridc(f"{line} --scheduler {client.scheduler.address}").json == hybridc(f"{line} --threads 1").json


def test_a_failed_path_on_a_worker_is_the_same_error(walk, client):
    messages = []
    for scheduler in (None, client):
        with pytest.raises(hybridlang.PathError) as caught:
            walk.estimate(params={"floor": -1.5}, seed=1, scheduler=scheduler)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_the_answer_survives_the_death_of_a_worker(walk, client, monkeypatch):
    options = {"paths": 100_000, "step": 0.002, "seed": 1}
    expected, added = walk.estimate(**options), Sampler.added
    victims = [next(iter(client.run(os.getpid).values()))]

    def add_and_kill(*arguments):
        while victims:
            os.kill(victims.pop(), signal.SIGKILL)
        return added(*arguments)

    monkeypatch.setattr(Sampler, "added", add_and_kill)
    assert walk.estimate(**options, scheduler=client) == expected
    assert not victims


def test_a_scheduler_that_does_not_answer(hybridc, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        refused = hybridc(f"estimate walk --scheduler tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert refused.status == 1
    assert "no Dask scheduler answers" in refused.err
