"""Naming the right gene where loci are crowded: on real LD, and in the project's own simulator."""

import tempfile
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from bed_reader import open_bed
from scipy import stats

import placid_mr
from benchmarks.common import FDR, Part, cohort_files, joined, main, print_heading, print_row, replicate
from benchmarks.crowded_cohorts import findable_edges, real_ld_cohort, true_action
from benchmarks.crowded_scoring import (
    Outcome,
    all_edges,
    by_probability_band,
    judged,
    pooled,
    pooled_pairwise,
    print_calibration,
)
from placid_mr.simulate.causes import Crowding
from placid_mr.simulate.cohort import CohortDesign
from placid_mr.simulate.crowded import write_crowded_cohort

# The first three tables hold options of `real_ld_cohort`, whose generator calls the number of samples `n`.
SMALL = {"400 people": {"n": 400}}
REAL_LD = {
    **SMALL,
    "1,000 people": {"n": 1000},
    "3,000 people": {"n": 3000},
    "Six cell-type QTLs, 3,000 people": {"n": 3000, "cell_qtls": 6},
    "Three hotspots": {"hotspots": 3},
    "40% of genes unmeasured, 40% of causes coding": {"unmeasured": 0.4, "coding": 0.4},
    "Reliability 0.25 to 0.6": {"reliability": (0.25, 0.6)},
    "Modules of 35% of the variance": {"modules": 0.35},
    "90% of eQTLs shared with each neighbour": {"shared": 1.8},
}
PUSHED = {
    "Regions end to end, on four chromosomes": {"end_to_end": True},
    "Reliability 0.1 to 0.25": {"reliability": (0.1, 0.25)},
    "70% of genes unmeasured": {"unmeasured": 0.7},
    "70% of causal variants untyped": {"untyped": 0.7},
    "Fifteen hotspots": {"hotspots": 15},
    "150 people": {"n": 150},
}
OWN = {
    "As it comes": Crowding(),
    "Clusters end to end": Crowding(end_to_end=True),
    "Three hotspots and three cell-type QTLs": Crowding(hotspots=3, cell_types=3),
    "Forty unseen causes of three distant and two local genes": Crowding(hotspots=40, hotspot_targets=3),
}

_PAIRWISE_MIN_DISTANCE = 5e6  # Pairwise MR tests only the genes that are more base pairs than this from the source.
_LOCUS_MARGIN = 1e6  # A locus edge is true if a variant that moves its target is within this many base pairs.
_OVERSTATEMENT = 0.1  # A band is reported if its mean probability exceeds its share of true pairs by more.
_FEWEST_PAIRS_IN_BAND = 30  # A band with fewer pairs is not judged.


def _normal_scores(expression):
    """Return each gene's standardised normal scores, (genes, samples)."""
    quantiles = stats.rankdata(expression, axis=1) / (expression.shape[1] + 1)
    return stats.zscore(stats.norm.ppf(quantiles), axis=1)


def _are_distant(genes, source):
    is_on_other_chromosome = genes["chrom"] != genes.at[source, "chrom"]
    distances = (genes["start"] - genes.at[source, "start"]).abs()
    return is_on_other_chromosome | (distances > _PAIRWISE_MIN_DISTANCE)


def _correlation_p_values(correlations, samples):
    df = samples - 2
    t_statistics = np.abs(correlations) * np.sqrt(df / (1 - correlations**2))
    return 2 * stats.t.sf(t_statistics, df)


def pairwise_mr(network, files):
    """Return the `source` and `target` of the edges that pairwise MR reports.

    It is two-stage least squares on the lead variant of each cis signal, into distant genes, with Benjamini–Hochberg.
    """
    table = pd.read_csv(files["expression"], sep="\t", index_col=0)
    expression = _normal_scores(table)  # (genes, samples)
    genes = network.genes.set_index("gene_id").loc[table.index]

    leads = network.signals.drop_duplicates(["gene_id", "signal"])
    bed = open_bed(f"{files['bfile']}.bed")
    samples = bed.iid_count
    lead_indices = pd.Index(bed.sid).get_indexer(leads["variant_id"])
    lead_genotypes = stats.zscore(bed.read(np.s_[:, lead_indices], dtype="float64"))  # (samples, leads)

    pairs = []
    p_values = []
    for source, own_leads in leads.groupby("gene_id").indices.items():
        instruments = lead_genotypes[:, own_leads]
        slopes, *_ = np.linalg.lstsq(instruments, expression[table.index.get_loc(source)], rcond=None)
        fitted = instruments @ slopes
        is_target = _are_distant(genes, source).to_numpy(bool)
        correlations = expression[is_target] @ fitted / (fitted.std() * samples)
        pairs += [(source, target) for target in genes.index[is_target]]
        p_values += list(_correlation_p_values(correlations, samples))
    passed = stats.false_discovery_control(p_values) <= FDR
    return pd.DataFrame(pairs, columns=["source", "target"])[passed]


def _outcome(network, files, acts_on, findable):
    edges = network.edges[["source", "target", "significant", "probability", "flags"]]
    return Outcome(
        edges=judged(edges, acts_on, findable),
        findable=len(findable),
        pairwise_edges=judged(pairwise_mr(network, files), acts_on, findable),
    )


def on_real_ld(seed, **design):
    """Return the `Outcome` of a cohort whose LD is real."""
    cohort = real_ld_cohort(seed, **design)
    with tempfile.TemporaryDirectory() as folder:
        files = cohort.write(Path(folder))
        network = placid_mr.run(**files, threads=1)
        return _outcome(network, files, acts_on=true_action(cohort), findable=cohort.findable)


def _are_locus_edges_false(network, truth):
    """Return, for each significant locus edge, whether no variant near its locus moves its target."""
    are_false = []
    for edge in network.locus_edges.query("significant").merge(network.loci).itertuples():
        ancestors = nx.ancestors(truth.causes, edge.target)
        causal_variants = truth.variants[truth.variants.index.isin(ancestors)]
        is_on_chromosome = causal_variants["chrom"] == int(edge.chrom)
        is_in_range = causal_variants["pos"].between(edge.start - _LOCUS_MARGIN, edge.end + _LOCUS_MARGIN)
        are_false.append(not (is_on_chromosome & is_in_range).any())
    return are_false


def on_own_simulator(seed, crowding, samples=1500, genes=400):
    """Return the `Outcome` of a cohort from the project's own simulator, which also knows the true locus edges."""
    design = CohortDesign(
        samples=samples,
        genes=genes,
        variants=40 * genes,
        chromosomes=10,
        eqtl_share=0.7,
        edges_per_gene=0.3,
        pleiotropy=0.05,
        seed=seed,
    )
    with tempfile.TemporaryDirectory() as folder:
        truth = write_crowded_cohort(design, crowding, Path(folder))
        files = cohort_files(Path(folder))
        network = placid_mr.run(**files, threads=1)
        acts_on = partial(nx.has_path, truth.causes)
        outcome = _outcome(network, files, acts_on=acts_on, findable=findable_edges(truth))
    outcome.false_locus_edges = _are_locus_edges_false(network, truth)
    return outcome


def _print_design_row(name, outcomes, with_locus_edges):
    significant = all_edges(outcomes)["significant"].sum()
    fdp, tpr = pooled(outcomes)
    pairwise_fdp, pairwise_tpr = pooled_pairwise(outcomes)
    cells = [
        f"{significant:,}",
        fdp.cell(digits=3),
        tpr.cell(digits=2),
        f"{pairwise_fdp.value:.2f}",
        f"{pairwise_tpr.value:.2f}",
    ]
    if with_locus_edges:
        are_false = joined(outcome.false_locus_edges for outcome in outcomes)
        cells.append(f"{np.mean(are_false):.3f}")
    print_row(name, *cells)


def _print_overstated_bands(edges):
    for band, pairs in by_probability_band(edges):
        share_true = pairs["true"].mean()
        if len(pairs) >= _FEWEST_PAIRS_IN_BAND and pairs["probability"].mean() - share_true > _OVERSTATEMENT:
            print(f"  Overstated in {band}: {share_true:.2f} of {len(pairs)} are true.")


def _print_flag_shares(edges):
    flags = edges.loc[edges["significant"], "flags"]
    shares = [f"{flag} {flags.str.contains(flag).mean():.1%}" for flag in ("shared_locus", "single_instrument")]
    print(f"\nFlagged among the edges: {', '.join(shares)}.")


def _print_tables(seeds, work_by_design, with_locus_edges):
    """Print a row for each design, and then the calibration and the flags of all the designs together."""
    headings = ["Design", "Edges", "FDP", "TPR", "Pairwise FDP", "Pairwise TPR"]
    if with_locus_edges:
        headings.append("Locus-edge FDP")
    print_heading(*headings)

    all_outcomes = []
    for name, work in work_by_design.items():
        outcomes = replicate(work, seeds)
        _print_design_row(name, outcomes, with_locus_edges)
        _print_overstated_bands(all_edges(outcomes))
        all_outcomes += outcomes

    edges = all_edges(all_outcomes)
    print_calibration(edges, digits=3)
    _print_flag_shares(edges)


def real_ld_designs(seeds, designs):
    work_by_design = {name: partial(on_real_ld, **design) for name, design in designs.items()}
    _print_tables(seeds, work_by_design, with_locus_edges=False)


def own_designs(seeds):
    work_by_design = {name: partial(on_own_simulator, crowding=crowding) for name, crowding in OWN.items()}
    _print_tables(seeds, work_by_design, with_locus_edges=True)


PARTS = {
    "real-ld": Part(partial(real_ld_designs, designs=REAL_LD), replicates=20),
    # A small cohort has few findable edges, so it needs more replicates.
    "small": Part(partial(real_ld_designs, designs=SMALL), replicates=100),
    "pushed": Part(partial(real_ld_designs, designs=PUSHED), replicates=8),
    "own": Part(own_designs, replicates=10),
}

if __name__ == "__main__":
    main(__doc__, PARTS)
