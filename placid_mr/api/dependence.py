"""`dependence`: the test of independence alone."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from placid_mr.api.arrays import Variables, in_same_order
from placid_mr.api.calling import computing
from placid_mr.core.errors import InputError
from placid_mr.stats.dependence import all_pairs

_FEWEST_SAMPLES = 4  # With fewer samples than this, the test is refused.


@dataclass(frozen=True)
class DependenceTests:
    """Arrays with a row for each column of X, and a column for each column of Y."""

    dcor: NDArray  # (X columns, Y columns), the distance correlation
    statistic: NDArray  # (X columns, Y columns), n · V² over the product of the two mean distances
    p_value: NDArray  # (X columns, Y columns), from the normal scores of Y, and never below 1e-300
    log_p_value: NDArray  # (X columns, Y columns)


def dependence(X: Any, Y: Any, *, threads: int | None = None) -> DependenceTests:
    """Distance correlation, and a calibrated test of independence, for every column of X with every one of Y.

    Parameters
    ----------
    X, Y : array or DataFrame
        With samples in rows, and no missing values.
    threads : int, optional
        By default, the cores allowed.

    Returns
    -------
    DependenceTests
        `dcor`, `statistic`, `p_value` and `log_p_value`, each with a row for each column of X.

    Examples
    --------
    Only heterozygotes differ here, which a linear test would miss.

    >>> rng = np.random.default_rng(0)
    >>> snp = rng.binomial(2, 0.5, 1000)
    >>> genes = rng.normal(size=(1000, 2)) + np.outer(snp == 1, [1, 0])
    >>> (placid_mr.dependence(snp, genes).p_value < 1e-6).tolist()
    [[True, False]]
    """
    x_variables = Variables.of(X, "X")
    y_variables = Variables.of(in_same_order(X, Y, "Y"), "Y")
    _, n_samples = y_variables.rows.shape
    if n_samples < _FEWEST_SAMPLES:
        raise InputError(f"X and Y have {n_samples} rows. At least {_FEWEST_SAMPLES} samples, in rows, were expected.")
    with computing(threads) as cores:
        tests = all_pairs(x_variables.rows, y_variables.rows, cores)
    # The tests come with a row for each column of Y, so they are transposed.
    return DependenceTests(
        dcor=tests.dcor.T,
        statistic=tests.statistic.T,
        p_value=tests.p_value.T,
        log_p_value=tests.log_p.T,
    )
