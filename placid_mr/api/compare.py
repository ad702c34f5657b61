"""`compare`: two groups or layers of one run, or two separate runs."""

from collections.abc import Sequence
from typing import Any

from placid_mr.core.settings import MethodSettings
from placid_mr.results.comparing.comparison import compare_results
from placid_mr.results.comparing.studies import GivenResult
from placid_mr.results.network import Comparison


def compare(
    first: GivenResult,
    second: GivenResult | None = None,
    *,
    fdr: float = MethodSettings.fdr,
    sample_map: Any = None,
    layers: Sequence[str] | None = None,
) -> Comparison:
    """Say what replicates in two groups, layers or runs, pool their effects, and test whether those differ.

    Parameters
    ----------
    first : Network or path
        A run, or one of its groups. By itself, a run with two groups.
    second : Network or path, optional
        Another run, or another of the groups.
    fdr : float
        False discovery rate among the differences, and among the replications.
    sample_map : path or DataFrame, optional
        The people whom two runs share under different IDs, with a column for each run.
    layers : two names, optional
        Two layers of the run `first`, which may have the same people.

    Returns
    -------
    Comparison
        Its `warnings` say if nothing could be pooled, and why.

    Examples
    --------
    Two arbitrary halves of one cohort do not differ.

    >>> files = {"bfile": "cohort/genotypes", "expression": "cohort/expression.tsv.gz", "genes": "cohort/genes.tsv"}
    >>> halves = pd.DataFrame({"sample": [f"P{number:05}" for number in range(1, 601)], "group": ["a", "b"] * 300})
    >>> differences = placid_mr.compare(placid_mr.run(**files, groups=halves, quiet=True)).differences
    >>> len(differences) > 0, int(differences["significant"].sum())
    (True, 0)
    """
    return compare_results(first, second, fdr=fdr, sample_map=sample_map, layers=layers)
