"""Run the Python of docs/example.md on the yeast cross, which draws its figures: python -m tools.figures FOLDER"""

import os
import re
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
_PYTHON_BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)


def run_example(cohort, folder):
    """Run the page's code in `folder`, and return the variables that it defines.

    The page reads from folders called "yeast" and "annotation". They are made as links to `cohort`, and to the
    annotation beside it.
    """
    cohort = Path(cohort).resolve()
    os.symlink(cohort, Path(folder) / "yeast")
    os.symlink(cohort.with_name("yeast_annotation"), Path(folder) / "annotation")
    page = (DOCS / "example.md").read_text(encoding="utf-8")
    code = "\n".join(_PYTHON_BLOCK.findall(page))
    variables = {}
    with chdir(folder):
        exec(code, variables)
    return variables


def redraw_figures(cohort):
    with tempfile.TemporaryDirectory() as scratch:
        run_example(cohort, scratch)
        for figure in Path(scratch).glob("*.png"):
            shutil.copy(figure, DOCS)


if __name__ == "__main__":
    redraw_figures(cohort=sys.argv[1])
