"""Writing a result whole or not at all, in a folder that may hold the user's own files.

The result is built in a hidden staging folder and then swapped in. Linux exchanges two folders in one step.
Where that cannot be done, or would change the folder's owner or permissions, the files are replaced one by one. The
earlier result is then first linked into PREVIOUS, and counts as the result until every new file is in place.

A result's record is the JSON file whose "files" lists what the result wrote. Any other file is the user's.
A file's name here is its path within the result folder, with forward slashes.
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
_HIDDEN_PREFIX = ".placid-mr-writing-"

# Two constants of the Linux system call renameat2.
_AT_FDCWD = -100  # A relative path starts from the working directory.
_RENAME_EXCHANGE = 2  # The two paths change places.


def folder_path(value: object) -> Path:
    """Return the path of a result folder that a user named, or refuse what is no path."""
    if not isinstance(value, str | os.PathLike) or value == "":
        raise InputError(f"Expected the path of a result folder, but got {some([repr(value)])}.")
    return Path(value).expanduser()


def last_whole_result(folder: Path) -> Path:
    """Return the folder itself, or the earlier result within it if a replacement stopped half way."""
    previous = folder / PREVIOUS
    return previous if previous.is_dir() else folder


def _files_in(folder: Path) -> set[str]:
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir()}


def _stays_inside(name: str) -> bool:
    return not os.path.isabs(name) and ".." not in Path(name).parts


def _recorded_files(folder: Path, record: str) -> set[str]:
    """Return the record and the files that it lists, or nothing if it is missing or damaged."""
    try:
        listed = json.loads((folder / record).read_text(encoding="utf-8"))["files"]
        return {name for name in listed if _stays_inside(name)} | {record}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def result_files(folder: Path, record: str) -> set[str]:
    """Return the names of the files that the result in this folder says that it wrote."""
    names = _recorded_files(folder, record)
    if names:
        return names
    # A workflow that cleans up deletes the files that it knows of, and leaves the groups, which have their own records.
    for group_record in folder.glob(f"groups/*/{record}"):
        group = group_record.parent
        names |= {f"groups/{group.name}/{name}" for name in _recorded_files(group, record)}
    return names


def check_destination(folder: Path, names: set[str], record: str = RECORD) -> None:
    """Refuse a folder that cannot take these files without harm to the user's."""
    folder_and_parents = (folder, *folder.absolute().parents)
    existing = next(path for path in folder_and_parents if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, so {folder} cannot be the result folder. Choose another --out.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} is not writable, so {folder} cannot be the result folder. Choose another --out.")
    if (folder / PREVIOUS).is_dir():
        # The folder is half replaced. It is checked again once the earlier result has been restored.
        return
    new_names = names - result_files(folder, record)
    taken = [name for name in new_names if os.path.lexists(folder / name)]
    if taken:
        raise InputError(
            f"{folder} holds {some(sorted(taken))}, which this command did not write and will not replace. "
            "Choose another --out."
        )


def _new_hidden_path(folder: Path) -> Path:
    return folder / (_HIDDEN_PREFIX + uuid.uuid4().hex)


def _make_parent(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)


def _link_or_copy(source: Path, target: Path) -> None:
    _make_parent(target)
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _remove_files(folder: Path, names: set[str]) -> None:
    """Remove these files, and any subfolder that they leave empty."""
    for name in names:
        (folder / name).unlink(missing_ok=True)
        subfolders = [parent for parent in Path(name).parents if parent != Path(".")]
        with suppress(OSError):
            for subfolder in subfolders:
                (folder / subfolder).rmdir()


def _move_beside(staging: Path, folder: Path) -> Path:
    """Move the staging folder next to the result folder, if the two may be exchanged. Return where it is."""
    if sys.platform == "linux" and not os.path.ismount(folder) and not Path.cwd().is_relative_to(folder):
        with suppress(OSError):
            return staging.rename(_new_hidden_path(folder.parent))
    return staging


def _match_folder_access(staging: Path, folder: Path, result_folders: set[Path]) -> bool:
    """Give each staged folder the access of the one that it will replace. Return whether that fully worked."""
    for path in result_folders | {folder}:
        staged = staging / path.relative_to(folder)
        if staged.exists() and not copy_access(path, staged):
            return False
    return True


def _exchange(staging: Path, folder: Path, earlier_files: set[str]) -> bool:
    """Swap the two folders in one step, and return whether that could be done.

    The user's files cross over as hard links, so they are in the folder at every moment.
    """
    if staging.parent != folder.parent:
        return False
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    if renameat2 is None:
        return False

    result_folders = {folder / parent for name in earlier_files for parent in Path(name).parents}
    other_paths = [path for path in folder.rglob("*") if path.relative_to(folder).as_posix() not in earlier_files]
    for path in other_paths:
        # Only plain files can cross over, and not the user's symbolic links or subfolders.
        if path.is_symlink() or (path.is_dir() and path not in result_folders):
            return False
    user_files = {path.relative_to(folder).as_posix() for path in other_paths if not path.is_dir()}

    swapped = False
    with suppress(OSError):
        for name in user_files:
            _make_parent(staging / name)
            os.link(folder / name, staging / name)
        if _match_folder_access(staging, folder, result_folders):
            status = renameat2(_AT_FDCWD, os.fsencode(staging), _AT_FDCWD, os.fsencode(folder), _RENAME_EXCHANGE)
            swapped = status == 0
    if not swapped:
        _remove_files(staging, user_files)
        return False

    # The staging path holds the old folder, where someone else may have made a file during the swap.
    for name in _files_in(staging) - earlier_files - user_files:
        _link_or_copy(staging / name, folder / name)
    return True


def _same_contents(one: Path, other: Path) -> bool:
    return one.samefile(other) or filecmp.cmp(one, other, shallow=False)


def _discard_previous(folder: Path) -> None:
    # It is renamed first, so that a half-deleted copy never counts as the result.
    discarded = (folder / PREVIOUS).rename(_new_hidden_path(folder))
    shutil.rmtree(discarded, ignore_errors=True)


def _restore_previous(folder: Path, record: str) -> None:
    """Undo a replacement that stopped half way, if there was one."""
    previous = folder / PREVIOUS
    if not previous.is_dir():
        return
    earlier_files = result_files(previous, record) & _files_in(previous)
    _remove_files(folder, result_files(folder, record) - earlier_files)
    record_last = sorted(earlier_files, key=lambda name: name == record)
    for name in record_last:
        if (folder / name).is_file() and _same_contents(previous / name, folder / name):
            # A file that the replacement did not reach may be locked, so it is left alone.
            continue
        _make_parent(folder / name)
        restored = _new_hidden_path(previous)
        _link_or_copy(previous / name, restored)
        os.replace(restored, folder / name)
    _discard_previous(folder)


def _replace_one_by_one(staging: Path, folder: Path, record: str) -> None:
    """Move the staged files into the folder, with the earlier result kept in PREVIOUS until all are there."""
    new_files = _files_in(staging)
    earlier_files = result_files(folder, record)

    backup = staging / PREVIOUS
    backup.mkdir()
    for name in earlier_files:
        if (folder / name).is_file():
            _link_or_copy(folder / name, backup / name)
    backup.rename(folder / PREVIOUS)

    try:
        # The record goes first, because it lists what there may be to undo.
        record_first = sorted(new_files, key=lambda name: name != record)
        for name in record_first:
            _make_parent(folder / name)
            os.replace(staging / name, folder / name)
        _remove_files(folder, earlier_files - new_files)
    except BaseException:
        _restore_previous(folder, record)
        raise
    _discard_previous(folder)


def _flush(staging: Path) -> None:
    """Force the files to disk. A full network disk often reports an error only at this point."""
    for name in _files_in(staging):
        with (staging / name).open("rb+") as stream:
            os.fsync(stream.fileno())


def _remedy(error: OSError) -> str:
    if not isinstance(error, PermissionError):
        return "Free some space"
    path = error.filename2 or error.filename or "its files"
    name = Path(os.fsdecode(path)).name
    return f"Close any program that has {name} open, check the permissions"


@contextmanager
def whole_folder(out: str | os.PathLike[str], record: str = RECORD) -> Iterator[Path]:
    """Yield an empty folder to fill. When the block ends without error, its files become those of `out`.

    `record` is the JSON file among them whose "files" list tells a later write what it may replace.
    """
    folder = folder_path(out).resolve()
    check_destination(folder, names=set())
    # Staging starts inside the folder, because files made there take its group and its default permissions.
    staging = _new_hidden_path(folder if folder.exists() else folder.parent)
    try:
        _restore_previous(folder, record)
        staging.mkdir(parents=True)
        yield staging

        _flush(staging)
        new_files = _files_in(staging)
        check_destination(folder, new_files, record)
        if not folder.exists():
            staging.rename(folder)
            return

        earlier_files = result_files(folder, record)
        for name in new_files & earlier_files:
            copy_access(folder / name, staging / name)
        staging = _move_beside(staging, folder)
        exchanged = _exchange(staging, folder, earlier_files)
        if not exchanged:
            _replace_one_by_one(staging, folder, record)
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
    partial = _new_hidden_path(path.parent)
    try:
        _make_parent(path)
        yield partial
        os.replace(partial, path)
    except OSError as error:
        raise InputError(
            f"{path} could not be written: {error.strerror or error}. Check the path and the disk."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()
