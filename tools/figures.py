"""Run the Python of docs/example.md on the yeast cross, which draws its figures: python -m tools.figures FOLDER"""

import os
import re
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def run_example(cohort, folder):
    """Gives the names that the page defines."""
    os.symlink(Path(cohort).resolve(), Path(folder) / "yeast")
    names, page = {}, (DOCS / "example.md").read_text(encoding="utf-8")
    with chdir(folder):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    return names


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run_example(sys.argv[1], scratch)
        for figure in Path(scratch).glob("*.png"):
            shutil.copy(figure, DOCS)
