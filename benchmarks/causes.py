"""Causes by any route: on real yeast, on simulated crosses, and on crowded cohorts."""

import tempfile
from functools import cache, partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from scipy import stats

import placid_mr
from benchmarks.common import DATA, Part, cohort_files, main, print_heading, print_row, replicate
from benchmarks.cross_cohorts import cross
from benchmarks.crowded_cohorts import real_ld_cohort
from placid_mr.simulate.causes import ALL_ROUTES
from placid_mr.simulate.cohort import CohortDesign
from placid_mr.simulate.crowded import write_crowded_cohort

YEAST_NOTES = DATA / "yeast_annotation"
YEAST_ANNOTATION = {
    "variant_effects": YEAST_NOTES / "variant_effects.tsv.gz",
    "gene_sets": YEAST_NOTES / "go_slim_process.gmt",
    "known_edges": YEAST_NOTES / "binding.tsv.gz",
    "likely_regulators": YEAST_NOTES / "transcription_factors.txt",
}
YEAST_COHORTS = {
    "Brem": "yeast_brem2005",
    "Smith, glucose": "yeast_smith2008",
    "Smith, ethanol": "yeast_smith2008_ethanol",
}
# The hotspots of this cross whose cause was shown by experiment. Either gene of the mating type locus counts.
PROVEN_CAUSES = {
    "MKT1": ["YNL085W"],
    "HAP1": ["YLR256W"],
    "IRA2": ["YOL081W"],
    "GPA1": ["YHR005C"],
    "AMN1": ["YBR158W"],
    "LEU2": ["YCL018W"],
    "URA3": ["YEL021W"],
    "MAT": ["YCR040W", "YCR039C"],
}
REAL_LD_DESIGNS = {
    "400 people": {"n": 400},
    "1,000 people": {"n": 1000},
    "3,000 people": {"n": 3000},
    "3,000, six cell-type QTLs": {"n": 3000, "cell_qtls": 6},
    "2,000, three hotspots": {"n": 2000, "hotspots": 3},
    "2,000, 40% unmeasured, 40% by function": {"n": 2000, "unmeasured": 0.4, "coding": 0.4},
}

_HOTSPOT_REACH = 60_000  # A proven cause's hotspot is the largest locus within this many base pairs,
_HOTSPOT_TARGETS = 10  # if it has this many targets.
_BANDS = [0.01, 0.2, 0.5, 0.8, 0.95, 1]
_FEWEST_ROWS_IN_BAND = 50  # A band with fewer rows is not judged.
_PRECISION = 0.9


def _run(**options):
    return placid_mr.run(quiet=True, threads=1, **options)


def yeast_network(folder, **annotation):
    return _run(**cohort_files(folder) | {"genes": YEAST_NOTES / "genes.tsv"}, cis_window="20kb", **annotation)


@cache
def _yeast_genes():
    return pd.read_csv(YEAST_NOTES / "genes.tsv", sep="\t", index_col=0, dtype={"chrom": str})


def at_proven_causes(network):
    """Return a row for each proven cause that has a hotspot, with its rank and probability, and its best rival's."""
    loci = network.loci[network.loci["n_targets"] >= _HOTSPOT_TARGETS]
    index_pos = loci["locus"].str.extract(r":(\d+)(?:#\d+)?$")[0].astype(int)
    rows = {}
    for name, ids in PROVEN_CAUSES.items():
        gene = _yeast_genes().loc[ids[0]]
        near = loci[(loci["chrom"] == gene["chrom"]) & ((index_pos - gene["start"]).abs() < _HOTSPOT_REACH)]
        if near.empty:
            continue
        candidates = network.candidates[network.candidates["locus"] == near["locus"].iloc[0]]
        is_cause = candidates["gene_id"].isin(ids)
        rows[name] = {
            "rank": candidates.loc[is_cause, "rank"].min(),
            "probability": candidates.loc[is_cause, "probability"].sum(),
            "in_set": candidates.loc[is_cause, "in_credible_set"].any(),
            "set_size": candidates["in_credible_set"].sum(),
            "rival": candidates.loc[~is_cause, "probability"].max(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _shuffled_annotation(seed):
    """Return the annotation with the genes' names permuted. A change of protein moves to the middle of its new gene."""
    genes = _yeast_genes()
    renamed = dict(zip(genes.index, np.random.default_rng(seed).permutation(genes.index), strict=True))
    effects = pd.read_csv(YEAST_ANNOTATION["variant_effects"], sep="\t").query("gene_id in @renamed")
    new_genes = genes.loc[effects["gene_id"].map(renamed)]
    # Each change keeps a position of its own, so that a gene's changes are still as many.
    positions = (new_genes["start"] + new_genes["end"]) // 2 + effects.groupby("gene_id").cumcount().to_numpy()
    gmt_lines = [line.split("\t") for line in YEAST_ANNOTATION["gene_sets"].read_text().splitlines()]
    edges = pd.read_csv(YEAST_ANNOTATION["known_edges"], sep="\t")
    return {
        "variant_effects": effects.assign(
            gene_id=new_genes.index, chrom=new_genes["chrom"].to_numpy(), pos=positions.to_numpy()
        ),
        "gene_sets": {name: [renamed.get(gene, gene) for gene in members] for name, _, *members in gmt_lines},
        "known_edges": edges.apply(lambda column: column.map(renamed)).dropna(),
        "likely_regulators": [renamed[gene] for gene in YEAST_ANNOTATION["likely_regulators"].read_text().split()],
    }


def _knockout_pairs():
    """Return the deleted gene and the changed gene of each pair in any of the three screens."""
    screens = {
        "hu2007": ["deleted", "target"],
        "kemmeren2014": ["deleted", "target"],
        "knockout_signatures": ["knocked_out_gene", "affected_gene"],
    }
    tables = []
    for name, columns in screens.items():
        table = pd.read_csv(DATA / "yeast_knockouts" / f"{name}.tsv.gz", sep="\t")
        tables.append(table[columns].set_axis(["source", "target"], axis=1))
    return pd.concat(tables).drop_duplicates()


def _knockout_cells(network, least_probability):
    """Return how many causes have a deleted source, how many of those it bears out, and how many it would by chance.

    Chance keeps each target's tendency to change in any deletion, and each deletion's number of changed genes.
    """
    pairs = _knockout_pairs()
    pairs = pairs[pairs["target"].isin(network.genes["gene_id"])]
    causes = network.causes[network.causes["probability"] > least_probability]
    causes = causes[causes["source"].isin(pairs["source"])]
    confirmed = len(causes.merge(pairs))
    of_source = causes["source"].map(pairs["source"].value_counts()).astype(float)
    of_target = causes["target"].map(pairs["target"].value_counts()).astype(float).fillna(0)
    expected = (1 - np.exp(-of_source * of_target / len(pairs))).sum()
    return [f"{len(causes):,} of {causes['source'].nunique()} genes", confirmed, f"{expected:.1f}"]


def yeast(seeds):
    networks = {}
    for name, folder in YEAST_COHORTS.items():
        networks[name, "none"] = yeast_network(DATA / folder)
        networks[name, "given"] = yeast_network(DATA / folder, **YEAST_ANNOTATION)
    for seed in seeds:
        networks["Brem", f"shuffled, seed {seed}"] = yeast_network(
            DATA / "yeast_brem2005", **_shuffled_annotation(seed)
        )

    print_heading(
        "Cohort", "Annotation", *PROVEN_CAUSES, "First", "In the 95% set", "Median set", "Likeliest wrong gene"
    )
    for labels, network in networks.items():
        found = at_proven_causes(network)
        ranks = {row.Index: f"{row.rank:g} ({row.probability:.2f})" for row in found.itertuples()}
        print_row(
            *labels,
            *(ranks.get(name, "–") for name in PROVEN_CAUSES),
            (found["rank"] == 1).sum(),
            f"{found['in_set'].sum()} of {len(found)}",
            f"{found['set_size'].median():g}",
            f"{found['rival'].max():.2f}",
        )

    print()
    print_heading("Cohort", "Annotation", "Weights", "Largest change of a candidate", "Significant causes")
    for labels, network in networks.items():
        change = (network.candidates["probability"] - network.candidates["probability_own_data"]).abs()
        weights = network.provenance["cause_model"]["weights"]
        print_row(*labels, weights, f"{change.max():.2f}", network.causes["significant"].sum())

    print()
    print_heading("Cohort", "Annotation", "Probability above", "Causes with a deletion", "Changed by it", "By chance")
    for labels, network in networks.items():
        for least_probability in (0.1, 0.5):
            print_row(*labels, least_probability, *_knockout_cells(network, least_probability))


def _print_calibration(causes, column="probability", truth="true"):
    print()
    print_heading(f"`{column}`", "Rows", "Mean", f"Share {truth.replace('_', ' ')}")
    for band, rows in causes.groupby(pd.cut(causes[column], _BANDS), observed=True):
        print_row(
            f"{band.left:g} to {band.right:g}",
            f"{len(rows):,}",
            f"{rows[column].mean():.2f}",
            f"{rows[truth].mean():.2f}",
        )


def _most_overstated_band(causes):
    """Return a cell with the most by which a band's mean probability exceeds its share of true rows."""
    bands = causes.groupby(pd.cut(causes["probability"], _BANDS[1:]), observed=True)
    excess = bands["probability"].mean() - bands["true"].mean()
    return f"{excess[bands.size() >= _FEWEST_ROWS_IN_BAND].max():+.2f}"


def judged_cross(causes, graph):
    """Return the causes by `probability_direct`, with `true` for an ancestor, `direct` and `through_no_named_gene`."""
    below = {gene: nx.descendants(graph, gene) for gene in graph}
    pairs = list(zip(causes["source"], causes["target"], strict=True))
    judged = causes.assign(
        true=[target in below.get(source, ()) for source, target in pairs],
        direct=[graph.has_edge(*pair) for pair in pairs],
    )
    named = judged[judged["true"] & (judged["probability"] > 0.5)].groupby("target")["source"].agg(set).to_dict()
    is_through_named = [
        bool((named.get(target, set()) - {source}) & below.get(source, set())) for source, target in pairs
    ]
    judged["through_no_named_gene"] = judged["direct"] | (judged["true"] & ~np.array(is_through_named))
    return judged.sort_values("probability_direct", ascending=False, kind="stable")


def _cross_cells(judged, true_edges):
    found = judged["direct"].cumsum().to_numpy()
    precision = found / np.arange(1, len(judged) + 1)
    significant = judged[judged["significant"]]
    return [
        f"{true_edges:,}",
        f"{precision[judged['direct']].sum() / true_edges:.2f}",
        f"{found[precision >= _PRECISION].max(initial=0):,}",
        f"{len(significant):,}",
        f"{1 - significant['true'].mean():.3f}",
        f"{significant['direct'].sum():,}",
        _most_overstated_band(judged),
    ]


def _own_cross(seed, **design):
    inputs, graph = cross(seed, **design)
    return judged_cross(_run(**inputs).causes, graph), len(graph.edges)


def crosses(seeds):
    folder = DATA / "sysgensim_sparse"
    truth = pd.read_csv(folder / "true_edges.tsv", sep="\t")
    graph = nx.DiGraph(list(zip(truth["regulator"], truth["target"], strict=True)))
    results = {"`sysgensim_sparse`": (judged_cross(_run(**cohort_files(folder)).causes, graph), len(truth))}
    designs = {"1,000 lines": {}, "300 lines": {"lines": 300}, "1,000 lines, five edges a gene": {"edges_per_gene": 5}}
    for name, design in designs.items():
        for seed, result in zip(seeds, replicate(partial(_own_cross, **design), seeds), strict=True):
            results[f"{name}, seed {seed}"] = result

    print_heading(
        "Cross",
        "True edges",
        "AUPR",
        "At precision 0.9",
        "Significant",
        "FDP",
        "Direct among them",
        "Most overstated band",
    )
    for name, (judged, true_edges) in results.items():
        print_row(name, *_cross_cells(judged, true_edges))
    judged = pd.concat([judged for judged, _ in results.values()])
    _print_calibration(judged)
    for truth_column in ("through_no_named_gene", "direct"):
        _print_calibration(judged, "probability_direct", truth_column)


def _on_real_ld(seed, design):
    cohort = real_ld_cohort(seed, **design)
    with tempfile.TemporaryDirectory() as folder:
        network = _run(**cohort.write(Path(folder), all_genes=True))
    causes = network.causes
    judged = causes.assign(true=cohort.acts(list(zip(causes["source"], causes["target"], strict=True))))
    return judged, network.edges["significant"].sum()


def _on_own_simulator(seed, samples, annotated):
    design = CohortDesign(
        samples=samples,
        genes=400,
        variants=16_000,
        chromosomes=20,
        eqtl_share=0.7,
        edges_per_gene=0.4,
        pleiotropy=0.05,
        seed=seed,
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "cohort"
        truth = write_crowded_cohort(design, ALL_ROUTES, folder)
        network = _run(**cohort_files(folder), variant_effects=folder / "variant_effects.tsv" if annotated else None)
    causes = network.causes
    judged = causes.assign(true=[pair in truth.acts for pair in zip(causes["source"], causes["target"], strict=True)])
    return judged, network.edges["significant"].sum()


def _print_cohorts(work_of_design, seeds):
    print_heading(
        "Design", "Edges", "Significant causes", "FDP", "Standard error", "True above 0.5", "Most overstated band"
    )
    all_causes = []
    for name, work in work_of_design.items():
        judged, edges = zip(*replicate(work, seeds), strict=True)
        significant = [causes[causes["significant"]] for causes in judged]
        causes = pd.concat(judged)
        print_row(
            name,
            sum(edges),
            sum(map(len, significant)),
            f"{1 - pd.concat(significant)['true'].mean():.3f}",
            f"{stats.sem([1 - each['true'].mean() for each in significant]):.3f}",
            causes.loc[causes["probability"] > 0.5, "true"].sum(),
            _most_overstated_band(causes),
        )
        all_causes.append(causes)
    _print_calibration(pd.concat(all_causes))


def real_ld(seeds):
    _print_cohorts({name: partial(_on_real_ld, design=design) for name, design in REAL_LD_DESIGNS.items()}, seeds)


def all_routes(seeds):
    designs = {
        "500 people": partial(_on_own_simulator, samples=500, annotated=False),
        "2,000 people": partial(_on_own_simulator, samples=2000, annotated=False),
        "2,000, with `--variant-effects`": partial(_on_own_simulator, samples=2000, annotated=True),
    }
    _print_cohorts(designs, seeds)


PARTS = {
    "yeast": Part(yeast, replicates=3),
    "crosses": Part(crosses, replicates=2),
    "real-ld": Part(real_ld, replicates=12),
    "all-routes": Part(all_routes, replicates=8),
}

if __name__ == "__main__":
    main(__doc__, PARTS)
