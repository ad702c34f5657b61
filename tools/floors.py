"""Print each extra's requirement, pinned to its declared floor: python -m tools.floors"""

import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"
_DEVELOPMENT_EXTRAS = {"test", "dev"}


def floors():
    """Return the extras' requirements, each pinned to its oldest version. The extras for development are left out."""
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    pinned = []
    for extra, requirements in project["optional-dependencies"].items():
        if extra not in _DEVELOPMENT_EXTRAS:
            pinned += [requirement.replace(">=", "==") for requirement in requirements]
    return pinned


if __name__ == "__main__":
    print(*floors(), sep="\n")
