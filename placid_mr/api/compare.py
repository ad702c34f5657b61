"""`compare`: differences between two groups."""

from placid_mr.network import Comparison
from placid_mr.settings import MethodSettings
from placid_mr.workflow.groups import GroupResult, compare_groups


def compare(first: GroupResult, second: GroupResult | None = None, *, fdr: float = MethodSettings.fdr) -> Comparison:
    """Test whether each effect differs between two groups of one `run(groups=...)`.

    Give that run's network or folder, or two of its groups.
    """
    return compare_groups(first, second, fdr)
