"""A file of a loaded result that is too large to read, held so that the result can be written again."""

import os
import shutil
import threading
import weakref
from pathlib import Path
from typing import IO, Any

from placid_mr.core.errors import InputError

_TRAILER_BYTES = 8  # A gzip file ends with the CRC-32 and the length of what it holds.


def _size_and_trailer(stream: IO[bytes]) -> tuple[int, bytes]:
    """Return a fingerprint of a gzip file, without reading the whole of it."""
    size = stream.seek(0, os.SEEK_END)
    stream.seek(max(size - _TRAILER_BYTES, 0))
    return size, stream.read()


class HeldFile:
    """A gzip file as it was when it was loaded.

    It stays open, so a later run into its folder does not take it away. Windows would then refuse that run, so there,
    and after pickling, it is opened again when needed and must not have changed.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()  # The open stream has one position, so only one thread may copy from it.
        stream = path.open("rb", buffering=0)
        self._stamp = _size_and_trailer(stream)
        self._stream: IO[bytes] | None = stream
        weakref.finalize(self, stream.close)
        if os.name != "posix":
            stream.close()
            self._stream = None

    def __getstate__(self) -> dict[str, Any]:
        # Neither an open stream nor a lock can be pickled.
        return {"_path": self._path, "_stamp": self._stamp, "_stream": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.Lock()

    def _copy_if_unchanged(self, stream: IO[bytes], destination: Path) -> bool:
        if _size_and_trailer(stream) != self._stamp:
            return False
        stream.seek(0)
        with destination.open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        return True

    def copy_to(self, destination: Path) -> None:
        """Copy the file from the open stream, or else from its path. Refuse if neither is as it was loaded."""
        with self._lock:
            if self._stream is not None and self._copy_if_unchanged(self._stream, destination):
                return
        if self._path.is_file():
            with self._path.open("rb") as stream:
                if self._copy_if_unchanged(stream, destination):
                    return
        raise InputError(
            f"{self._path} has changed or gone since this result was loaded, so the result cannot be written whole. "
            "Restore that file, or load the folder again."
        )
