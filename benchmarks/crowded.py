"""Naming the right gene where loci are crowded: on real LD, and in the project's own simulator."""

import importlib.util
import sys
import tempfile
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from bed_reader import open_bed
from scipy import stats

import placid_mr
from benchmarks.common import DATA, heading, main, replicate, row
from placid_mr.simulate.causes import Crowding
from placid_mr.simulate.cohort import CohortDesign
from placid_mr.simulate.crowded import write_crowded_cohort

FINDABLE_Z = 5
BANDS = [0, 0.2, 0.4, 0.6, 0.8, 0.9, 1]
REAL_LD = {
    "400 people": {"n": 400},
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


@dataclass
class Outcome:
    edges: pd.DataFrame  # significant, probability, flags, true and findable
    findable: int
    pairwise: np.ndarray  # false, reported, found
    false_locus_edges: list


def pairwise_mr(network, bfile, expression):
    """Two-stage least squares on the lead of each cis signal, into genes over 5 Mb away, with Benjamini–Hochberg."""
    leads, genes = network.signals.drop_duplicates(["gene_id", "signal"]), network.genes.set_index("gene_id")
    table, bed = pd.read_csv(expression, sep="\t", index_col=0), open_bed(f"{bfile}.bed")
    values, n = (
        stats.zscore(stats.norm.ppf(stats.rankdata(table, axis=1) / (table.shape[1] + 1)), axis=1),
        bed.iid_count,
    )
    calls = stats.zscore(bed.read(np.s_[:, pd.Index(bed.sid).get_indexer(leads["variant_id"])], dtype="float64"))
    pairs, p_values, genes = [], [], genes.loc[table.index]
    for source, columns in leads.groupby("gene_id").indices.items():
        own = calls[:, columns]
        fitted = own @ np.linalg.lstsq(own, values[table.index.get_loc(source)], rcond=None)[0]
        far = (genes["chrom"] != genes.at[source, "chrom"]) | ((genes["start"] - genes.at[source, "start"]).abs() > 5e6)
        r = values[far.to_numpy(bool)] @ fitted / (fitted.std() * n)
        pairs += [(source, target) for target in genes.index[far]]
        p_values += list(2 * stats.t.sf(np.abs(r) * np.sqrt((n - 2) / (1 - r**2)), n - 2))
    return [pair for pair, q in zip(pairs, stats.false_discovery_control(p_values), strict=True) if q <= 0.05]


def _outcome(network, files, acts, findable, false_locus_edges=()):
    pairs = list(zip(network.edges["source"], network.edges["target"], strict=True))
    edges = network.edges[["significant", "probability", "flags"]].assign(
        true=[acts(*pair) for pair in pairs], findable=[pair in findable for pair in pairs]
    )
    theirs = pairwise_mr(network, files["bfile"], files["expression"])
    tally = np.array([sum(not acts(*pair) for pair in theirs), len(theirs), len(findable.intersection(theirs))])
    return Outcome(edges, len(findable), tally, list(false_locus_edges))


@cache
def real_ld_generator():
    spec = importlib.util.spec_from_file_location("real_ld", DATA.parent / "crowded.py")
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _lay_end_to_end(made, generator, regions=15):
    """Pairs that this brings within --min-distance can no longer be found."""
    for table, columns in ((made.variants, ["pos"]), (made.genes, ["start", "end"])):
        table["chrom"] = table["region"] // regions + 1
        for column in columns:
            table[column] = table[column] % generator.GAP + table["region"] % regions * generator.SPAN + 1
    chrom, start = (made.genes.set_index("gene_id")[name] for name in ("chrom", "start"))
    made.findable = {(s, t) for s, t in made.findable if chrom[s] != chrom[t] or abs(start[s] - start[t]) > 6e6}


def on_real_ld(seed, end_to_end=False, **design):
    generator = real_ld_generator()
    made = generator.cohort(np.random.default_rng(seed), **design)
    if end_to_end:
        _lay_end_to_end(made, generator)
    ids = made.genes["gene_id"]
    total = pd.DataFrame(np.linalg.inv(np.eye(len(ids)) - made.effects), ids, ids)
    with tempfile.TemporaryDirectory() as folder:
        files = made.write(Path(folder))
        network = placid_mr.run(**files, threads=1)
        return _outcome(network, files, lambda source, target: abs(total.at[source, target]) > 1e-9, made.findable)


def on_own_simulator(seed, crowding, samples=1500, genes=400):
    design = CohortDesign(
        samples, genes, 40 * genes, 10, eqtl_share=0.7, edges_per_gene=0.3, pleiotropy=0.05, seed=seed
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        truth = write_crowded_cohort(design, crowding, folder)
        files = {
            "bfile": folder / "genotypes",
            "expression": folder / "expression.tsv.gz",
            "genes": folder / "genes.tsv",
        }
        network = placid_mr.run(**files, threads=1)
        false = []
        for edge in network.locus_edges.query("significant").merge(network.loci).itertuples():
            causes = truth.variants[truth.variants.index.isin(nx.ancestors(truth.causes, edge.target))]
            near = (causes["chrom"] == int(edge.chrom)) & causes["pos"].between(edge.start - 1e6, edge.end + 1e6)
            false.append(not near.any())
        strong = truth.edges[truth.edges["z"] > FINDABLE_Z]
        findable = set(zip(strong["source"], strong["target"], strict=True))
        return _outcome(network, files, partial(nx.has_path, truth.causes), findable, false)


def _ratio(counts, totals):
    """The standard error lets the edges of one cohort stand or fall together."""
    counts, totals = np.array(counts), np.array(totals)
    share = counts.sum() / max(totals.sum(), 1)
    return share, np.linalg.norm(counts - share * totals) / max(totals.sum(), 1)


def pooled(outcomes):
    """FDP and TPR over all cohorts together, each with its standard error."""
    edges = [outcome.edges.query("significant") for outcome in outcomes]
    fdp = _ratio([(~each["true"]).sum() for each in edges], [len(each) for each in edges])
    return fdp, _ratio([each["findable"].sum() for each in edges], [outcome.findable for outcome in outcomes])


def _table(seeds, designs, locus_truth=False):
    heading("Design", "Edges", "FDP", "TPR", "Pairwise FDP", "Pairwise TPR", *["Locus-edge FDP"] * locus_truth)
    everything = []
    for name, work in designs.items():
        everything += (outcomes := replicate(work, seeds))
        (fdp, tpr), (false, reported, found) = pooled(outcomes), sum(outcome.pairwise for outcome in outcomes)
        edges, findable = sum(o.edges["significant"].sum() for o in outcomes), sum(o.findable for o in outcomes)
        ours = ("{:.3f} ± {:.3f}".format(*fdp), "{:.2f} ± {:.2f}".format(*tpr))
        theirs = (f"{false / max(reported, 1):.2f}", f"{found / max(findable, 1):.2f}")
        loci = [each for outcome in outcomes for each in outcome.false_locus_edges]
        row(name, f"{edges:,}", *ours, *theirs, *([f"{np.mean(loci):.3f}"] if locus_truth else []))
        own = pd.concat([outcome.edges for outcome in outcomes])
        for band, pairs in own.groupby(pd.cut(own["probability"], BANDS), observed=True):
            if len(pairs) >= 30 and pairs["probability"].mean() - pairs["true"].mean() > 0.1:
                print(f"  Overstated in {band}: {pairs['true'].mean():.2f} of {len(pairs)} are true.")
    print()
    heading("`probability`", "Pairs", "Mean probability", "Share true")
    edges = pd.concat([outcome.edges for outcome in everything])
    for band, pairs in edges.groupby(pd.cut(edges["probability"], BANDS), observed=True):
        shares = (f"{pairs[name].mean():.3f}" for name in ("probability", "true"))
        row(f"{band.left:g} to {band.right:g}", f"{len(pairs):,}", *shares)
    flags = edges.loc[edges["significant"], "flags"]
    shares = (f"{flag} {flags.str.contains(flag).mean():.1%}" for flag in ("shared_locus", "single_instrument"))
    print(f"\nFlagged among the edges: {', '.join(shares)}.")


def _real_ld_part(designs):
    return partial(_table, designs={name: partial(on_real_ld, **design) for name, design in designs.items()})


if __name__ == "__main__":
    simulated = {name: partial(on_own_simulator, crowding=each) for name, each in OWN.items()}
    own = partial(_table, designs=simulated, locus_truth=True)
    small = _real_ld_part({"400 people": REAL_LD["400 people"]})  # It has few findable edges, so it needs more cohorts.
    parts = {"real-ld": (_real_ld_part(REAL_LD), 20), "small": (small, 100), "pushed": (_real_ld_part(PUSHED), 8)}
    main(__doc__, parts | {"own": (own, 10)})
