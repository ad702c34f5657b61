"""`dependence`: the test of independence alone."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from placid_mr.api.arrays import Variables, in_same_order
from placid_mr.api.calling import computing
from placid_mr.errors import InputError
from placid_mr.stats.dependence import all_pairs

_FEWEST_SAMPLES = 4


@dataclass(frozen=True)
class DependenceTests:
    """Arrays with a row for each column of X, and a column for each column of Y."""

    dcor: NDArray
    statistic: NDArray  # n · V² over the product of the two mean distances
    p_value: NDArray  # from the normal scores of Y; never below 1e-300
    log_p_value: NDArray


def dependence(X: Any, Y: Any, *, threads: int | None = None) -> DependenceTests:
    """Distance correlation, and a calibrated test of independence, for every column of X with every one of Y."""
    instruments, genes = Variables.of(X, "X"), Variables.of(in_same_order(X, Y, "Y"), "Y")
    if (samples := genes.rows.shape[1]) < _FEWEST_SAMPLES:
        raise InputError(f"X and Y have {samples} rows. At least {_FEWEST_SAMPLES} samples, in rows, were expected.")
    with computing(threads) as cores:
        tests = all_pairs(instruments.rows, genes.rows, cores)
    return DependenceTests(tests.dcor.T, tests.statistic.T, tests.p_value.T, tests.log_p.T)
