"""All tests share one build cache, which is new for each session and is never the user's own."""

import os
import shutil
import tempfile

import pytest

pytest.register_assert_rewrite("known")


def pytest_configure(config):
    # Workers of xdist inherit the variable from the process that starts them.
    if not hasattr(config, "workerinput"):
        cache = tempfile.mkdtemp(prefix="hybridlang-tests-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))
        os.environ["HYBRIDLANG_CACHE"] = cache
    os.environ["HYBRIDLANG_DEBUG"] = "1"
