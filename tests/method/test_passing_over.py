"""A large run leaves out only pairs that could not have become edges."""

import pytest

import placid_mr
from benchmarks.cross_cohorts import cross
from placid_mr.method.robust import passing_over
from placid_mr.simulate.scoring import significant_pairs
from tests.support import notes


@pytest.mark.thorough
def test_passing_over_loses_no_edge_and_is_noted(monkeypatch):
    inputs, _ = cross(seed=1, lines=600, genes=300)
    networks = []
    for most in (0, 10**9):
        monkeypatch.setattr(passing_over, "_MOST_ESTIMATED", most)
        networks.append(placid_mr.run(**inputs, quiet=True, threads=1))
    brief, whole = networks
    assert len(brief.edges) < 0.7 * len(whole.edges)
    assert significant_pairs(brief) >= significant_pairs(whole) != set()
    assert ("were not estimated" in notes(brief), "were not estimated" in notes(whole)) == (True, False)
