"""Print each extra's requirement, pinned to its declared floor: python -m tools.floors"""

import tomllib
from pathlib import Path


def floors():
    project = tomllib.loads((Path(__file__).resolve().parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
    extras = project["project"]["optional-dependencies"]
    return [wanted.replace(">=", "==") for name in extras if name not in {"test", "dev"} for wanted in extras[name]]


if __name__ == "__main__":
    print(*floors(), sep="\n")
