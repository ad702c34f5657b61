"""Scoring runs on crowded cohorts, with the edges of all the cohorts pooled."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import print_heading, print_row

_PROBABILITY_BANDS = [0, 0.2, 0.4, 0.6, 0.8, 0.9, 1]


@dataclass
class Outcome:
    """A run on one cohort, set against the truth."""

    edges: pd.DataFrame  # from `judged`
    findable: int  # how many of the cohort's true edges are findable
    pairwise_edges: pd.DataFrame | None = None  # those that pairwise MR reports, also from `judged`
    false_locus_edges: list = field(default_factory=list)  # whether each significant one is false, if that is known


class Share(NamedTuple):
    value: float
    standard_error: float

    def cell(self, digits):
        return f"{self.value:.{digits}f} ± {self.standard_error:.{digits}f}"


def judged(edges, acts_on, findable):
    """Return a table of edges with the boolean columns `true` and `findable` added.

    `acts_on(source, target)` says whether an edge is true, and `findable` is a set of pairs.
    """
    pairs = list(zip(edges["source"], edges["target"], strict=True))
    is_true = np.array([acts_on(*pair) for pair in pairs], bool)
    is_findable = np.array([pair in findable for pair in pairs], bool)
    return edges.assign(true=is_true, findable=is_findable)


def _pooled_share(counts, totals):
    """Return the `Share` of all the counts in all the totals, which have one entry for each cohort.

    The standard error lets the edges of one cohort stand or fall together.
    """
    counts = np.array(counts)
    totals = np.array(totals)
    grand_total = max(totals.sum(), 1)
    share = counts.sum() / grand_total
    return Share(value=share, standard_error=np.linalg.norm(counts - share * totals) / grand_total)


def _fdp_and_tpr(reported_by_cohort, outcomes):
    false = [(~edges["true"]).sum() for edges in reported_by_cohort]
    reported = [len(edges) for edges in reported_by_cohort]
    found = [edges["findable"].sum() for edges in reported_by_cohort]
    findable = [outcome.findable for outcome in outcomes]
    return _pooled_share(false, reported), _pooled_share(found, findable)


def pooled(outcomes):
    """Return the FDP and the TPR of the significant edges of all the cohorts together, each as a `Share`."""
    return _fdp_and_tpr([outcome.edges.query("significant") for outcome in outcomes], outcomes)


def pooled_pairwise(outcomes):
    """Return the same as `pooled`, for pairwise MR."""
    return _fdp_and_tpr([outcome.pairwise_edges for outcome in outcomes], outcomes)


def all_edges(outcomes):
    return pd.concat([outcome.edges for outcome in outcomes])


def by_probability_band(edges):
    return edges.groupby(pd.cut(edges["probability"], _PROBABILITY_BANDS), observed=True)


def print_calibration(edges, digits):
    """Print, for each band of `probability`, its mean beside the share of the pairs that are true."""
    print()
    print_heading("`probability`", "Pairs", "Mean probability", "Share true")
    for band, pairs in by_probability_band(edges):
        print_row(
            f"{band.left:g} to {band.right:g}",
            f"{len(pairs):,}",
            f"{pairs['probability'].mean():.{digits}f}",
            f"{pairs['true'].mean():.{digits}f}",
        )
