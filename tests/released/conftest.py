import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def copied(tmp_path_factory):
    return tmp_path_factory.mktemp("released")


@pytest.fixture(autouse=True)
def release(copied, monkeypatch):
    """Each test works in a fresh copy of the files of 0.1.0. It is always in one place, so that builds are shared."""
    shutil.copytree(Path(__file__).with_name("0.1.0"), copied, dirs_exist_ok=True)
    monkeypatch.chdir(copied)
    return copied
