import importlib

import numpy as np

from benchmarks import thresholds
from tests.support import ROOT


def test_each_benchmark_imports_and_each_threshold_that_it_varies_exists():
    for path in (ROOT / "benchmarks").glob("[a-z]*.py"):
        importlib.import_module(f"benchmarks.{path.stem}")
    assert [path for path in thresholds.THRESHOLDS if not np.all(thresholds.value_of(path) > 0)] == []
