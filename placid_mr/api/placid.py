"""`placid`: the method alone."""

from collections.abc import Mapping
from typing import Any

from placid_mr.api.arrays import fit_arrays
from placid_mr.api.calling import computing, raise_warnings
from placid_mr.core.journal import Journal, Logged
from placid_mr.core.settings import MethodSettings
from placid_mr.results.network import Network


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

    Parameters
    ----------
    X : array or DataFrame, (samples, instruments)
        Genotypes or continuous instruments, with no missing values. One that the same gene's stronger instruments
        predict with R² above 0.9 is left out, with a warning.
    Y : array or DataFrame, (samples, genes)
        DataFrames are joined by their index. In the result, columns are named by their labels as text, which for an
        array are "0", "1" and so on.
    anchors : mapping, optional
        From a column of X to the column of Y that it acts on first. The data place any other column.
    covariates : array or DataFrame, (samples, covariates), optional
        Adjusted for in every step.
    method : {"robust", "paper"}
        The default, or the algorithms as published.
    gamma : int
        How many of each gene's instruments are trusted to be valid.
    fdr : float
        False discovery rate among the significant edges.
    alpha : float, optional
        Level of the tests that give an unanchored instrument its gene.
    max_instruments : int
        Most instruments for one gene.
    degree : int
        Polynomial degree for continuous instruments.
    gmm_weights : {"identity", "two-step"}
        For method "paper".
    threads : int, optional
        By default, the cores allowed.

    Returns
    -------
    Network
        With no loci, and no `probability`.

    Examples
    --------
    Gene 0 raises gene 1 by 0.5, and a hidden factor confounds the two.

    >>> rng = np.random.default_rng(0)
    >>> X = rng.binomial(2, 0.4, (5000, 2))
    >>> Y = X + rng.normal(size=(5000, 1)) + rng.normal(size=(5000, 2))
    >>> Y[:, 1] += 0.5 * Y[:, 0]
    >>> [edge] = placid_mr.placid(X, Y, anchors={0: 0, 1: 1}).edges.query("significant").itertuples()
    >>> edge.source, edge.target, round(edge.effect, 1)
    ('0', '1', 0.5)
    """
    settings = MethodSettings(
        method=method,
        gamma=gamma,
        alpha=alpha,
        fdr=fdr,
        max_instruments=max_instruments,
        degree=degree,
        gmm_weights=gmm_weights,
    )
    with computing(threads) as cores:
        network = fit_arrays(
            X, Y, anchors=anchors, covariates=covariates, settings=settings, journal=Journal(Logged()), threads=cores
        )
    raise_warnings(network)
    return network
