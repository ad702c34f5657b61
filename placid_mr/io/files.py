"""Opening files: compression, text encodings, checksums and optional readers."""

import bz2
import codecs
import gzip
import hashlib
import importlib
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import IO, Any

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_LINE_BYTES

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.open,  # pzstd starts with a frame that readers skip.
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def each(value: Any) -> list[Any]:
    """The values of an option that may repeat."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def existing_file(value: Any) -> Path:
    if not is_path(value):
        raise InputError(f"Expected the path of a file, but got a {type(value).__name__}.")
    path = Path(os.path.expanduser(value))
    if not os.path.isfile(path):
        cause = "is not a regular file" if os.path.exists(path) else "does not exist"
        raise InputError(f"{path} {cause}. Check the path.")
    return path


def suffix_of(value: Any) -> str:
    """The extension that tells the format, under any that tells the compression."""
    if not is_path(value):
        return ""
    path = Path(os.fspath(value).lower())
    return (path.with_suffix("") if path.suffix in {".gz", ".bgz", ".bz2", ".xz", ".zst"} else path).suffix


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Turn a failure to read into an InputError."""
    try:
        yield
    except (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
        raise InputError(
            f"{path} is truncated or damaged: expected a whole compressed file ({error}). Copy it again."
        ) from error
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror or error}. Check the file and its permissions."
        ) from error


def first_bytes(path: Path, count: int = 8) -> bytes:
    with readable(path), path.open("rb") as stream:
        return stream.read(count)


def open_bytes(path: Path) -> IO[bytes]:
    start = first_bytes(path)
    return next((opener for magic, opener in _OPENERS.items() if re.match(magic, start)), open)(path, "rb")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes, low_bytes in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and 0 not in low_bytes:
            return encoding
    return "utf-8"


@contextmanager
def _open_text(path: Path) -> Iterator[IO[str]]:
    with readable(path), open_bytes(path) as binary:
        encoding = _encoding(binary.read(256))
        binary.seek(0)
        try:
            yield io.TextIOWrapper(binary, encoding, "surrogateescape" if encoding == "utf-8" else "strict")
        except UnicodeError as error:
            raise InputError(f"{path} is not valid text. Save it again as UTF-8.") from error


def _checked(lines: str, number: int, path: Path, journal: Journal) -> str:
    """number: that of the first of the lines."""
    if not lines.isascii():
        lines = _decoded(lines, path, journal).lstrip("\ufeff")
    if "\0" in lines:
        number += lines.count("\n", 0, lines.index("\0"))
        raise InputError(f"{path}, line {number} holds binary data. Expected a text table.")
    return lines


def _line(text: IO[str], number: int, path: Path) -> str:
    if len(line := text.readline(MAX_LINE_BYTES)) == MAX_LINE_BYTES:
        raise InputError(f"{path}, line {number} is past the limit of {MAX_LINE_BYTES:,} characters.")
    return line


def text_lines(path: Path, journal: Journal) -> Iterator[tuple[int, str]]:
    """Numbered lines, blank ones left out, whatever the compression, encoding and line ends."""
    with _open_text(path) as text:
        number = 0
        while line := _line(text, number := number + 1, path):
            line = _checked(line, number, path, journal)
            if line := line.rstrip("\n\x1a") if not line.isspace() else "":
                yield number, line


def text_blocks(path: Path, after: int, size: int, journal: Journal) -> Iterator[tuple[int, str]]:
    """The same after some lines, as blocks of about so many characters, each with the number of its first line."""
    with _open_text(path) as text:
        for number in range(after):
            _line(text, number + 1, path)
        number = after + 1
        while block := text.read(size):
            lines = block.count("\n")
            yield number, _checked(block + _line(text, number + lines, path), number, path, journal).rstrip("\x1a")
            number += lines + 1


def _decoded(line: str, path: Path, journal: Journal) -> str:
    raw = line.encode("utf-8", "surrogateescape")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        journal.note(f"{path} is not UTF-8, and was read as Windows-1252.")
        return raw.decode("cp1252")


def checksum(path: Path) -> str:
    with readable(path), path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def optional_module(name: str, extra: str, needed_for: object) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"Reading {needed_for} needs the package {name}. Install it with: pip install {name} "
            f'(or, in a clone of placid-mr: pip install ".[{extra}]")'
        ) from error
