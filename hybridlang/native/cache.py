"""A store of build products that any number of processes can share.

A key is a folder, and each file in it is named by the digest of its bytes. Files arrive by renaming, so none is ever
seen half written, and one that is damaged later no longer matches its name.
"""

import atexit
import contextlib
import functools
import hashlib
import os
import re
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import platformdirs

from hybridc.diagnostics import HybridError

MOST_BYTES = 500 * 2**20
SPARED_SECONDS = 600
"""An entry that was used this recently may be about to be loaded by another process."""

_DIGEST = re.compile("[0-9a-f]{32}")


def digest(*parts: object) -> str:
    """Stored checkpoints hold such digests, so the formula must not change."""
    hashed = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else ascii(part).encode()
        hashed.update(b"%d:" % len(data))
        hashed.update(data)
    return hashed.hexdigest()[:32]


def folder() -> Path:
    named = os.environ.get("HYBRIDLANG_CACHE") or platformdirs.user_cache_dir("hybridlang")
    return Path(os.path.abspath(os.path.expanduser(named)), "builds")


def entries(key: str) -> Iterator[tuple[Path, bytes]]:
    """The intact files under a key, with their bytes."""
    for root in [folder(), *([_private_folder()] if _private_folder.cache_info().currsize else [])]:
        for file in _listed(root / key):
            try:
                data = file.read_bytes()
                if file.stem != digest(data):
                    if _DIGEST.fullmatch(file.stem):
                        file.unlink()
                    continue
            except OSError:
                continue
            with contextlib.suppress(OSError):
                os.utime(file.parent)
            yield file, data


def find(key: str) -> Path | None:
    return next((file for file, _ in entries(key)), None)


def store(key: str, data: bytes, suffix: str) -> Path:
    """Where the cache cannot be written, the file lasts as long as this process."""
    try:
        file = _write(folder() / key, data, suffix)
    except OSError:
        try:
            return _write(_private_folder() / key, data, suffix)
        except OSError as error:
            advice = "help: set HYBRIDLANG_CACHE to a folder with free space"
            raise HybridError(f"cannot write to the cache {folder()}: {error.strerror}\n{advice}") from None
    _trim(folder())
    return file


def _write(entry: Path, data: bytes, suffix: str) -> Path:
    entry.mkdir(parents=True, exist_ok=True)
    temporary = entry / f".partial-{secrets.token_hex(6)}"
    try:
        temporary.write_bytes(data)
        return temporary.replace(entry / f"{digest(data)}{suffix}")
    finally:
        temporary.unlink(missing_ok=True)


def _trim(root: Path) -> None:
    found = []
    for entry in _listed(root):
        if _DIGEST.fullmatch(entry.name):
            with contextlib.suppress(OSError):
                found.append((entry.stat().st_mtime, sum(file.stat().st_size for file in _listed(entry)), entry))
    total = 0
    for used, size, entry in sorted(found, reverse=True):
        total += size
        if total > MOST_BYTES and used < time.time() - SPARED_SECONDS:
            shutil.rmtree(entry, ignore_errors=True)


def _listed(parent: Path) -> list[Path]:
    try:
        return sorted(parent.iterdir())
    except OSError:
        return []


@functools.cache
def _private_folder() -> Path:
    private = tempfile.mkdtemp(prefix="hybridlang-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return Path(private)
