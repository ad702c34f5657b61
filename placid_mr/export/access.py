"""Passing on who may read and write a file or a folder, which shared folders rely on."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class _Access(NamedTuple):
    owner: int
    group: int
    mode: int
    attributes: dict[str, bytes]  # Linux keeps access control lists among the extended attributes.


def _read_attributes(path: Path) -> dict[str, bytes]:
    with suppress(OSError):
        if sys.platform == "linux":
            return {name: os.getxattr(path, name) for name in os.listxattr(path)}
    return {}


def _set_attributes(path: Path, attributes: dict[str, bytes]) -> None:
    """Give a path these extended attributes and no others, skipping any that cannot be changed."""
    if sys.platform == "linux":
        for name in _read_attributes(path).keys() | attributes.keys():
            with suppress(OSError):
                if name in attributes:
                    os.setxattr(path, name, attributes[name])
                else:
                    os.removexattr(path, name)


def _read_access(path: Path) -> _Access:
    status = path.stat()
    return _Access(
        owner=status.st_uid,
        group=status.st_gid,
        mode=stat.S_IMODE(status.st_mode),
        attributes=_read_attributes(path),
    )


def copy_access(source: Path, target: Path) -> bool:
    """Give `target` the owner, group, mode and attributes of `source`, as far as this user may.

    Return whether all four end up the same.
    """
    try:
        wanted = _read_access(source)
        if _read_access(target) == wanted:
            return True
        if sys.platform != "win32":
            # A failure to set the group ends the copy, because the mode would then open the file to another group.
            os.chown(target, uid=-1, gid=wanted.group)
            with suppress(OSError):
                os.chown(target, uid=wanted.owner, gid=-1)
        _set_attributes(target, wanted.attributes)
        os.chmod(target, wanted.mode)
        return _read_access(target) == wanted
    except OSError:
        return False
