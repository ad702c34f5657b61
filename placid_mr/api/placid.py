"""`placid`: the method alone."""

from collections.abc import Mapping
from typing import Any

from placid_mr.api.arrays import fit_arrays
from placid_mr.api.calling import computing, raise_warnings
from placid_mr.journal import Journal
from placid_mr.network import Network
from placid_mr.settings import MethodSettings


def placid(
    X: Any,
    Y: Any,
    anchors: Mapping[Any, Any] | None = None,
    covariates: Any = None,
    method: str = MethodSettings.method,
    gamma: int = MethodSettings.gamma,
    fdr: float = MethodSettings.fdr,
    alpha: float | None = MethodSettings.alpha,
    *,
    max_instruments: int = 6,
    degree: int = MethodSettings.degree,
    gmm_weights: str = MethodSettings.gmm_weights,
    threads: int | None = None,
) -> Network:
    """The method alone: no transform, scan, clumping or distance rule.

    X is (samples, instruments), genotypes or continuous; Y is (samples, genes). `anchors` maps a column
    of X to the column of Y that it acts on first; the data place any other column. In the result,
    columns are named by their labels as text, which for an array are "0", "1" and so on.
    """
    settings = MethodSettings(method, gamma, alpha, fdr, max_instruments, degree, gmm_weights)
    with computing(threads) as cores:
        network = fit_arrays(X, Y, anchors, covariates, settings, Journal(), cores)
    raise_warnings(network)
    return network
