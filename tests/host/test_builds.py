import os
import shutil
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pytest

import hybridc.driver
import hybridlang
from hybridlang.native import cache, toolchain

CHAIN = """
from rates import gain
model Chain {
  param n = 2
  param k = 1
  param sizes[2] = 1
  measure total = k*gain(sum(i for i in 1..n)) + sum(0*i + 100 for i in 2..sizes[2])
  defaults until = 1
}
"""


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HYBRIDLANG_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def compilations(monkeypatch):
    requests, compile_model = [], hybridc.driver.compile_model
    monkeypatch.setattr(hybridc.driver, "compile_model", lambda each: requests.append(each) or compile_model(each))
    return requests


def test_only_a_change_that_matters_compiles_again(tmp_path, compilations):
    (tmp_path / "library").mkdir()
    (tmp_path / "library/rates.hyb").write_text("function gain(x) = x")
    (tmp_path / "chain.hyb").write_text(CHAIN)

    def total(**params):
        model = hybridlang.load(tmp_path / "chain.hyb", path=tmp_path / "library")
        return model.estimate(params=params)["total"].mean, len(compilations)

    assert total() == (3, 1)
    assert total(k=2) == (6, 1)
    assert total(n=3) == (6, 2)
    assert total(n=3, k=2) == (12, 2)
    assert total(sizes=2) == (103, 3)
    (tmp_path / "library/rates.hyb").write_text("function gain(x) = 2*x")
    assert total() == (6, 4)
    (tmp_path / "rates.hyb").write_text("function gain(x) = x")
    assert total() == (3, 5)
    with pytest.raises(hybridlang.UsageError, match="sets a shape"):
        hybridlang.load(tmp_path / "chain.hyb", path=tmp_path / "library").estimate(gradient="n")


def test_damaged_entries_are_built_again(walk, tmp_path, monkeypatch):
    expected = walk.estimate(paths=100, seed=1)
    shutil.copytree(cache.folder(), tmp_path / "builds", ignore=shutil.ignore_patterns(".partial-*"))
    monkeypatch.setenv("HYBRIDLANG_CACHE", str(tmp_path))
    for file in [*cache.folder().glob("*/*.so"), *cache.folder().glob("*/*.pickle")]:
        file.write_bytes(file.read_bytes()[:100])
        (file.parent / ".partial-left-by-a-kill").write_bytes(b"\x7fELF")
    assert walk.estimate(paths=100, seed=1) == expected


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HYBRIDLANG_CACHE", str(tmp_path / "file"))
    key = cache.digest("unwritable")
    assert cache.store(key, b"content", ".o") == cache.find(key)
    assert cache.find(key).read_bytes() == b"content"


def test_the_least_used_entries_go_first(own_cache, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    first, second, third = map(cache.digest, range(3))
    for age, key in ((3, first), (2, second)):
        os.utime(cache.store(key, bytes(1000), ".o").parent, (time.time() - 1000 * age,) * 2)
    stranger = cache.folder() / "not-ours"
    stranger.mkdir()
    assert cache.find(first)
    cache.store(third, bytes(1000), ".o")
    assert [bool(cache.find(key)) for key in (first, second, third)] == [True, False, True]
    assert stranger.exists()


def test_processes_that_store_one_entry_at_once_all_get_it_whole(own_cache):
    key, data = cache.digest("shared"), bytes(range(256)) * 8000
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for file in pool.map(cache.store, [key] * 40, [data] * 40, [".so"] * 40):
            assert file.read_bytes() == data
    assert len(list((cache.folder() / key).iterdir())) == 1


def test_the_compiler_is_looked_for_in_order(tmp_path, monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "path", [str(tmp_path)])
    with pytest.raises(hybridlang.HybridError, match="pip install ziglang"):
        toolchain.find_toolchain()
    (tmp_path / "wheel/ziglang").mkdir(parents=True)
    (tmp_path / "wheel/ziglang/__init__.py").touch()
    sys.path.append(str(tmp_path / "wheel"))
    assert toolchain.find_toolchain().command[1:] == ("-m", "ziglang", "cc")
    for name in ("clang", "cc"):
        (tmp_path / name).touch(0o755)
        assert Path(*toolchain.find_toolchain().command).name == name
    monkeypatch.setenv("CC", "clang -g")
    assert toolchain.find_toolchain().command == (str(tmp_path / "clang"), "-g")


def test_a_failing_compiler_is_quoted(walk, monkeypatch):
    monkeypatch.setenv("HYBRIDLANG_CFLAGS", "--no-such-flag")
    with pytest.raises(hybridlang.HybridError, match=r"(?s)the C compiler failed.*\n.*no-such-flag"):
        walk.estimate()
