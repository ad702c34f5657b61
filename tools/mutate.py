"""Break the method in a copy of the project, one way at a time, and see that a test fails: python -m tools.mutate

Any arguments pick the breaks whose names contain them.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tools.breaks import BREAKS

ROOT = Path(__file__).resolve().parents[1]


def run_tests(copy, tests):
    """Return pytest's exit code."""
    command = [sys.executable, "-m", "pytest", "-x", "-q", "-m", "not slow", *tests]
    environment = os.environ | {"PYTHONPATH": str(copy), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.run(command, cwd=copy, capture_output=True, env=environment).returncode


def is_caught(copy, fault):
    path = copy / "placid_mr" / fault.file
    source = path.read_text(encoding="utf-8")
    path.write_text(source.replace(fault.text, fault.broken), encoding="utf-8")
    try:
        return run_tests(copy, fault.tests.split()) == pytest.ExitCode.TESTS_FAILED
    finally:
        shutil.copy2(ROOT / "placid_mr" / fault.file, path)


def main(wanted):
    """Return the number of breaks that no test noticed, or why none could be tried."""
    faults = [fault for fault in BREAKS if not wanted or any(words in fault.name for words in wanted)]
    all_tests = sorted({path for fault in faults for path in fault.tests.split()})
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(ROOT, Path(folder) / "project", ignore=shutil.ignore_patterns(".*", "site"))
        if run_tests(copy, all_tests) != pytest.ExitCode.OK:
            return "The tests fail with nothing broken, so a failure would show nothing. Mend them first."
        missed = 0
        for fault in faults:
            caught = is_caught(copy, fault)
            print("caught" if caught else "MISSED", fault.name, flush=True)
            if not caught:
                missed += 1
    return missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
