"""How far the results move when each threshold that shapes them is halved and doubled."""

import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np

import placid_mr
from benchmarks.common import heading, main, replicate, row
from benchmarks.crowded import FINDABLE_Z
from benchmarks.timing import cohort_files
from placid_mr.simulate.causes import Crowding
from placid_mr.simulate.cohort import CohortDesign
from placid_mr.simulate.crowded import write_crowded_cohort
from placid_mr.simulate.scoring import significant_pairs

THRESHOLDS = {
    "stats.linkage.BEYOND_CHANCE_Z": "z at which an instrument moves a factor or a gene",
    "stats.linkage.TAG_R2": "r² at which two instruments vote as one",
    "stats.factors._MAX_FACTORS": "Most hidden factors",
    "stats.multiplicity.SCREEN_SHARE": "Share of the error rate for the screen",
    "loci.peaks._CANDIDATE_R2": "r² of a candidate with a peak",
    "loci.peaks._SAME_LOCUS_R2": "r² of two peaks of one locus",
    "loci.genetic._GENE_EFFECTS": "Prior sizes of a gene's effect",
    "loci.residual._SILENT": "Least residual Bayes factor",
    "loci.posterior._CONFOUNDED_ODDS": "Odds that a candidate is only another target",
    "loci.posterior._START_LOCI": "Loci that the starting priors count as",
    "loci.hotspots._FEWEST_TARGETS": "Targets of a hotspot",
    "loci.hotspots._FACTOR_SHARE": "Share of a hotspot's effect through factors",
    "workflow.weigh._CREDITED": "Probability at which a gene is clumped first",
    "method.strength.STRONG_F": "F of a strong instrument",
    "method.robust.regulators._VOTING_SHARE_IF_WEIGHED": "Share of the strongest instrument's variance for a vote",
    "method.robust.search._CONFIRM_Z": "z for the ancestral graph",
    "method.robust.pair_tests.HETEROGENEITY_LEVEL": "Level of Cochran's Q",
}


def _scaled(path, factor):
    """Wherever the package has imported it."""
    module, _, name = f"placid_mr.{path}".rpartition(".")
    value, patches = getattr(import_module(module), name), ExitStack()
    for each in [each for key, each in sys.modules.items() if key.startswith("placid_mr.")]:
        if vars(each).get(name) is value:
            patches.enter_context(
                mock.patch.object(each, name, round(value * factor) if isinstance(value, int) else value * factor)
            )
    return patches


def _counts(seed, changes):
    """For the defaults and then each change: false edges, edges, findable edges found, and findable edges."""
    design = CohortDesign(1000, 200, 6000, 10, eqtl_share=0.7, edges_per_gene=0.4, pleiotropy=0.05, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        truth = write_crowded_cohort(design, Crowding(hotspots=1, cell_types=1), Path(folder))
        strong = truth.edges[truth.edges["z"] > FINDABLE_Z]
        findable = set(zip(strong["source"], strong["target"], strict=True))

        def count():
            edges = significant_pairs(placid_mr.run(**cohort_files(Path(folder)), kinship="none", threads=1))
            return (
                sum(not nx.has_path(truth.causes, *pair) for pair in edges),
                len(edges),
                len(edges & findable),
                len(findable),
            )

        counts = [count()]
        for change in changes:
            with _scaled(*change):
                counts.append(count())
    return counts


def sensitivity(seeds):
    changes = [(path, factor) for path in THRESHOLDS for factor in (0.5, 2)]
    totals = np.sum(replicate(partial(_counts, changes=changes), seeds), axis=0)
    default, *cells = (f"{edges}, {false}, {found / findable:.2f}" for false, edges, found, findable in totals)
    print(f"Edges, false edges and TPR. With the defaults: {default}.\n")
    heading("Threshold", "Value", "Halved", "Doubled")
    for (path, meaning), halved, doubled in zip(THRESHOLDS.items(), cells[::2], cells[1::2], strict=True):
        module, _, name = f"placid_mr.{path}".rpartition(".")
        row(meaning, ", ".join(f"{v:g}" for v in np.atleast_1d(getattr(import_module(module), name))), halved, doubled)


if __name__ == "__main__":
    main(__doc__, {"sensitivity": (sensitivity, 6)})
