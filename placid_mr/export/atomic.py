"""Writing a result whole or not at all, in a folder that may hold the user's own files.

The result is built in a hidden folder and then swapped in. Linux exchanges two folders in one step.
Where that cannot be done, or would change the folder's owner or permissions, the earlier result is first
linked into PREVIOUS, and counts as the result until every new file is in place.
"""

import ctypes
import filecmp
import json
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from placid_mr.core.errors import InputError, some
from placid_mr.export.access import copy_access

RECORD = "run.json"
PREVIOUS = ".placid-mr-previous"
_STAGING = ".placid-mr-writing-"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def folder_path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or value == "":
        raise InputError(f"Expected the path of a result folder, but got {some([repr(value)])}.")
    return Path(value).expanduser()


def whole_result(folder: Path) -> Path:
    """Where the last complete result of this folder lies."""
    return folder / PREVIOUS if (folder / PREVIOUS).is_dir() else folder


def _files_in(folder: Path) -> set[str]:
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir()}


def _listed(folder: Path, record: str) -> set[str]:
    try:
        listed = json.loads((folder / record).read_text(encoding="utf-8"))["files"]
        return {name for name in listed if not os.path.isabs(name) and ".." not in Path(name).parts} | {record}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def own_files(folder: Path, record: str) -> set[str]:
    """What an earlier result says that it wrote. Anything else is the user's.

    A workflow that cleans up deletes the files that it knows of, and leaves the groups, which have their own records.
    """
    return _listed(folder, record) or {
        f"groups/{path.parent.name}/{name}"
        for path in folder.glob(f"groups/*/{record}")
        for name in _listed(path.parent, record)
    }


def check_destination(folder: Path, names: set[str], record: str = RECORD) -> None:
    """Refuse a folder that cannot take these files without harm to the user's."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, so {folder} cannot be the result folder. Choose another --out.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} is not writable, so {folder} cannot be the result folder. Choose another --out.")
    if not (folder / PREVIOUS).is_dir() and (
        taken := [n for n in names - own_files(folder, record) if os.path.lexists(folder / n)]
    ):
        raise InputError(
            f"{folder} holds {some(sorted(taken))}, which this command did not write and will not replace. "
            "Choose another --out."
        )


def _link(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _remove(folder: Path, names: set[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)
        with suppress(OSError):
            for parent in list(Path(name).parents)[:-1]:
                (folder / parent).rmdir()


def _hidden_in(folder: Path) -> Path:
    return folder / (_STAGING + uuid.uuid4().hex)


def _moved_beside(staging: Path, folder: Path) -> Path:
    if sys.platform == "linux" and not os.path.ismount(folder) and not Path.cwd().is_relative_to(folder):
        with suppress(OSError):
            return staging.rename(_hidden_in(folder.parent))
    return staging


def _exchange(staging: Path, folder: Path, earlier: set[str]) -> bool:
    """The user's files cross over as hard links, so they are in the folder at every moment."""
    exchange = getattr(ctypes.CDLL(None), "renameat2", None) if staging.parent == folder.parent else None
    if exchange is None:
        return False
    theirs = [path for path in folder.rglob("*") if path.relative_to(folder).as_posix() not in earlier]
    own_folders = {folder / parent for name in earlier for parent in Path(name).parents}
    if any(path.is_symlink() or (path.is_dir() and path not in own_folders) for path in theirs):
        return False
    carried = {path.relative_to(folder).as_posix() for path in theirs if not path.is_dir()}
    try:
        for name in carried:
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            os.link(folder / name, staging / name)
        kept = [path.relative_to(folder) for path in own_folders | {folder}]
        swapped = (
            all(copy_access(folder / name, staging / name) for name in kept if (staging / name).exists())
            and exchange(_AT_FDCWD, os.fsencode(staging), _AT_FDCWD, os.fsencode(folder), _RENAME_EXCHANGE) == 0
        )
    except OSError:
        swapped = False
    if not swapped:
        _remove(staging, carried)
        return False
    for name in _files_in(staging) - earlier - carried:  # Made by someone else during the swap.
        _link(staging / name, folder / name)
    return True


def _restore(folder: Path, record: str) -> None:
    """Undo a replacement that stopped half way. A file that it did not reach may be locked, and is left alone."""
    previous = folder / PREVIOUS
    if not previous.is_dir():
        return
    earlier = own_files(previous, record) & _files_in(previous)
    _remove(folder, own_files(folder, record) - earlier)
    for name in sorted(earlier, key=lambda name: name == record):
        if not (folder / name).is_file() or not _same(previous / name, folder / name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            _link(previous / name, partial := _hidden_in(previous))
            os.replace(partial, folder / name)
    _discard(previous)


def _same(one: Path, other: Path) -> bool:
    return one.samefile(other) or filecmp.cmp(one, other, shallow=False)


def _discard(previous: Path) -> None:
    shutil.rmtree(previous.rename(_hidden_in(previous.parent)), ignore_errors=True)


def _replace_each(staging: Path, folder: Path, record: str) -> None:
    names, earlier, backup = _files_in(staging), own_files(folder, record), staging / PREVIOUS
    backup.mkdir()
    for name in earlier:
        if (folder / name).is_file():
            _link(folder / name, backup / name)
    backup.rename(folder / PREVIOUS)
    try:
        for name in sorted(names, key=lambda name: name != record):  # The record first: it lists what to undo.
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(staging / name, folder / name)
        _remove(folder, earlier - names)
    except BaseException:
        _restore(folder, record)
        raise
    _discard(folder / PREVIOUS)


def _flush(staging: Path) -> None:
    """A full network disk often says so only now."""
    for name in _files_in(staging):
        with (staging / name).open("rb+") as stream:
            os.fsync(stream.fileno())


def _remedy(error: OSError) -> str:
    if not isinstance(error, PermissionError):
        return "Free some space"
    name = Path(os.fsdecode(error.filename2 or error.filename or "its files")).name
    return f"Close any program that has {name} open, check the permissions"


@contextmanager
def whole_folder(out: str | os.PathLike[str], record: str = RECORD) -> Iterator[Path]:
    """Yield an empty folder to fill. When the block ends without error, its files become those of `out`.

    `record` is the JSON file among them whose "files" list tells a later write what it may replace.
    """
    folder = folder_path(out).resolve()
    check_destination(folder, set())
    # Files made inside the folder take its group and its default permissions.
    staging = _hidden_in(folder if folder.exists() else folder.parent)
    try:
        _restore(folder, record)
        staging.mkdir(parents=True)
        yield staging
        _flush(staging)
        check_destination(folder, names := _files_in(staging), record)
        if not folder.exists():
            staging.rename(folder)
            return
        for name in names & (earlier := own_files(folder, record)):
            copy_access(folder / name, staging / name)
        staging = _moved_beside(staging, folder)
        if not _exchange(staging, folder, earlier):
            _replace_each(staging, folder, record)
    except OSError as error:
        raise InputError(
            f"{out} could not be written: {error.strerror or error}. Any earlier result there is as it was. "
            f"{_remedy(error)}, or choose another --out."
        ) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a path to write, which then takes the place of `path` in one step."""
    partial = _hidden_in(path.parent)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        os.replace(partial, path)
    except OSError as error:
        raise InputError(
            f"{path} could not be written: {error.strerror or error}. Check the path and the disk."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()
