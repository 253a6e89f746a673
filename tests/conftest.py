"""All tests share one build cache, which is new for each session and is never the user's own."""

import os
import shutil
import tempfile

import pytest

from hybridlang.native.build import Build
from hybridlang.running.prepared import Prepared

pytest.register_assert_rewrite("known")


def pytest_configure(config):
    # Workers of xdist inherit the variable from the process that starts them.
    if not hasattr(config, "workerinput"):
        cache = tempfile.mkdtemp(prefix="hybridlang-tests-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))
        os.environ["HYBRIDLANG_CACHE"] = cache
    os.environ["HYBRIDLANG_DEBUG"] = "1"


SHORT_JOB = 300_000
"""In steps of a chunk of paths, of which a job has about 32."""
ADAPTIVE_STEPS = 100


@pytest.fixture(autouse=True)
def short_jobs_in_the_general_build(request, monkeypatch):
    """Compiling the lanes takes longer than most tests' paths do, and both builds give the same bits.

    A test that is marked `lanes` runs as a user would, and one marked `general` never waits for them.
    """
    if request.node.get_closest_marker("lanes"):
        return
    usual, may_compile = Prepared.lanes, not request.node.get_closest_marker("general")

    def lanes(run, count):
        steps = run.until / run.step if run.has_fixed_step else ADAPTIVE_STEPS
        return usual(run, count) if count * steps > SHORT_JOB and may_compile else None

    monkeypatch.setattr(Prepared, "lanes", lanes)
    monkeypatch.setattr(Build, "expect", lambda *_: None)
