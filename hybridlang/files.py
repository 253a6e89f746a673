"""Output files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hybridc.diagnostics import HybridError

FilePath = str | os.PathLike[str]
_WRITTEN = ".hybridlang-files"


@contextmanager
def written_whole(path: FilePath) -> Iterator[Path]:
    """Yield an empty temporary file with the suffix of `path`. It replaces `path` only if the block succeeds."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        _check_replaceable(target, path)
        temporary.touch(exist_ok=False)
        try:
            yield temporary
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise HybridError(f"cannot write {path}: {error.strerror or error}") from error


def write_folder(folder: FilePath, files: Mapping[str, bytes]) -> Path:
    """Write generated files, all or none. One that an earlier call did not write is never replaced."""
    root = Path(os.path.expanduser(folder))
    record = root / _WRITTEN
    try:
        own = record.read_text("utf-8").splitlines() if record.is_file() else []
        for name in files:
            if name not in own and os.path.lexists(root / name):
                raise HybridError(
                    f"cannot write {root / name}: another file has that name\nhelp: choose an empty folder"
                )
        root.mkdir(parents=True, exist_ok=True)
        listing = {_WRITTEN: "".join(f"{name}\n" for name in sorted({*own, *files})).encode()} if files else {}
        with ExitStack() as stack:
            for name, content in {**files, **listing}.items():
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(written_whole(root / name)).write_bytes(content)
    except OSError as error:
        raise HybridError(f"cannot write {folder}: {error.strerror or error}") from error
    return root


def suffix_among(path: FilePath, suffixes: tuple[str, ...], content: str) -> str:
    """The suffix that chooses the format of `path`, in lower case."""
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise HybridError(f"cannot write {content} to {path}: the name must end in {' or '.join(suffixes)}")
    return suffix


def sidecar_of(path: FilePath) -> Path:
    """The file beside a CSV of results that holds its units and provenance."""
    return Path(f"{os.fspath(path)}.json")


def _check_replaceable(target: Path, shown: FilePath) -> None:
    if not target.parent.is_dir():
        raise HybridError(f"cannot write {shown}: the folder {target.parent} does not exist")
    if target.exists() and not target.is_file():
        raise HybridError(f"cannot write {shown}: it is {'a folder' if target.is_dir() else 'not a regular file'}")
    if target.exists() and not os.access(target, os.W_OK):
        raise HybridError(f"cannot write {shown}: no permission to change it")
