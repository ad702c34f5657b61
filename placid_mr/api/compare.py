"""`compare`: differences between two groups."""

from placid_mr.core.settings import MethodSettings
from placid_mr.results.differences import GroupResult, compare_groups
from placid_mr.results.network import Comparison


def compare(first: GroupResult, second: GroupResult | None = None, *, fdr: float = MethodSettings.fdr) -> Comparison:
    """Test whether each effect differs between two groups of one `run(groups=...)`.

    Parameters
    ----------
    first : Network or path
        That run's network or folder; or one of its groups.
    second : Network or path, optional
        Another of its groups.
    fdr : float
        False discovery rate among the differences.

    Returns
    -------
    Comparison

    Examples
    --------
    Two arbitrary halves of one cohort do not differ.

    >>> files = {"bfile": "cohort/genotypes", "expression": "cohort/expression.tsv.gz", "genes": "cohort/genes.tsv"}
    >>> halves = pd.DataFrame({"sample": [f"P{number:05}" for number in range(1, 601)], "group": ["a", "b"] * 300})
    >>> differences = placid_mr.compare(placid_mr.run(**files, groups=halves, quiet=True)).differences
    >>> len(differences) > 0, int(differences["significant"].sum())
    (True, 0)
    """
    return compare_groups(first, second, fdr)
