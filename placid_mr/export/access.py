"""Passing on who may read and write a file or a folder, which shared folders rely on."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path


def _attributes(path: Path) -> dict[str, bytes]:
    """Linux keeps access control lists among the extended attributes."""
    with suppress(OSError):
        if sys.platform == "linux":
            return {name: os.getxattr(path, name) for name in os.listxattr(path)}
    return {}


def _access(path: Path) -> tuple[int, int, int, dict[str, bytes]]:
    status = path.stat()
    return status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode), _attributes(path)


def copy_access(source: Path, target: Path) -> bool:
    """As far as this user may. True if the owner, group, mode and attributes are now all the same."""
    with suppress(OSError):
        owner, group, mode, attributes = wanted = _access(source)
        if _access(target) == wanted:
            return True
        if sys.platform != "win32":
            os.chown(target, -1, group)  # If this fails, the mode would open the file to another group.
            with suppress(OSError):
                os.chown(target, owner, -1)
        if sys.platform == "linux":
            for name in _attributes(target).keys() | attributes.keys():
                with suppress(OSError):
                    os.setxattr(target, name, attributes[name]) if name in attributes else os.removexattr(target, name)
        os.chmod(target, mode)
        return _access(target) == wanted
    return False
