"""Reading a source file as people save it."""

import codecs
import contextlib
import os
from pathlib import Path

from hybridc.diagnostics import HybridError

MAX_SOURCE_BYTES = 16 * 2**20

# The UTF-32 marks come first, since one of them starts with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_source(path: str | os.PathLike[str]) -> str:
    """The text of a file, with plain newlines and no byte-order mark."""
    return decode_source(read_bytes(path), os.fspath(path))


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    name = os.fspath(path)
    if os.path.isdir(name):
        raise HybridError(f"{name} is a folder. Name a .hyb file in it.")
    try:
        with Path(name).open("rb") as file:
            data = file.read(MAX_SOURCE_BYTES + 1)
    except FileNotFoundError:
        hint = f"Did you mean {name}.hyb?" if os.path.isfile(f"{name}.hyb") else "Check the name and the folder."
        raise HybridError(f"{name}: no such file. {hint}") from None
    except (OSError, ValueError) as error:
        raise HybridError(f"{name} cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(data) > MAX_SOURCE_BYTES:
        raise HybridError(f"{name} is past the limit of {MAX_SOURCE_BYTES >> 20} MB. Keep data in a `table` file.")
    return data


def decode_source(data: bytes, name: str) -> str:
    # Older Windows editors save cp1252.
    for encoding in (_encoding(data), "cp1252"):
        with contextlib.suppress(UnicodeDecodeError):
            text = data.decode(encoding)
            if "\0" not in text:
                return plain_newlines(text)
    raise HybridError(f"{name} is not a text file in a known encoding. Save the model as UTF-8 text.")


def plain_newlines(text: str) -> str:
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: source is mostly ASCII, so every other byte is zero.
    for zeros, encoding in ((data[1::2], "utf-16-le"), (data[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return encoding
    return "utf-8"
