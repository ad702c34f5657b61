"""Runs on summary statistics: false edges where loci are crowded, the level of p-values, and memory."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import placid_mr
from benchmarks.common import heading, main, replicate, row
from benchmarks.crowded import BANDS, Outcome, pooled, real_ld_generator
from benchmarks.timing import placid
from tests.summaries.making import genotypes, gwas, rank_normal, summarise
from tests.support import write_plink

PEOPLE, REFERENCE, PCS = 3000, 500, 8
CROWDED = {"As it comes": {}, "Three hotspots": {"hotspots": 3}, "Six cell-type QTLs": {"cell_qtls": 6}}


def _reference(folder, calls, bim):
    ids = np.arange(len(calls))
    fam = pd.DataFrame({"fid": ids, "iid": ids, "pat": 0, "mat": 0, "sex": 0, "trait": -9})
    return write_plink(Path(folder) / "reference", calls, bim[["chrom", "id", "cm", "pos", "a1", "a2"]], fam)


def _on_real_ld(seed, **design):
    """Which edges are findable is judged for the study and the reference together, which is the stricter."""
    made = real_ld_generator().cohort(np.random.default_rng(seed), PEOPLE + REFERENCE, **design)
    bim, ids = made.variants.assign(id=made.variants["variant_id"], cm=0, a1="A", a2="G"), made.genes["gene_id"]
    table = summarise(made.calls[:PEOPLE], bim, rank_normal(made.expression[:PEOPLE]), PCS)
    with tempfile.TemporaryDirectory() as folder:
        bfile = _reference(folder, made.calls[PEOPLE:], bim)
        edges = placid_mr.run(sumstats=table, bfile=bfile, genes=made.genes, threads=1).edges
    total = pd.DataFrame(np.linalg.inv(np.eye(len(ids)) - made.effects), ids, ids)
    pairs = list(zip(edges["source"], edges["target"], strict=True))
    edges = edges.assign(true=[abs(total.at[p]) > 1e-9 for p in pairs], findable=[p in made.findable for p in pairs])
    return Outcome(edges, len(made.findable), None, [])


def crowded(seeds, designs):
    heading("Design", "Edges", "FDP", "TPR", "On one instrument", "FDP among those", "FDP among the rest")
    everything = []
    for name in designs:
        outcomes = replicate(partial(_on_real_ld, **CROWDED[name]), seeds)
        everything += [outcome.edges for outcome in outcomes]
        (fdp, tpr), edges = pooled(outcomes), pd.concat(everything[-len(seeds) :]).query("significant")
        single = edges["flags"].str.contains("single_instrument")
        apart = (f"{1 - edges['true'][rows].mean():.3f}" for rows in (single, ~single))
        row(
            name,
            f"{len(edges):,}",
            "{:.3f} ± {:.3f}".format(*fdp),
            "{:.2f} ± {:.2f}".format(*tpr),
            f"{single.mean():.0%}",
            *apart,
        )
    print()
    heading("`probability`", "Pairs", "Mean probability", "Share true")
    edges = pd.concat(everything)
    for band, pairs in edges.groupby(pd.cut(edges["probability"], BANDS), observed=True):
        row(
            f"{band.left:g} to {band.right:g}",
            f"{len(pairs):,}",
            *(f"{pairs[name].mean():.2f}" for name in ("probability", "true")),
        )


def _with_overlap(seed, shared, chains=20, people=4000):
    """Chains of gene → gene → trait, all confounded. Half of the genes have one eQTL, and half two."""
    rng, outcomes = np.random.default_rng(seed), slice(start := round(people * (1 - shared)), start + people)
    calls, bim = genotypes(rng, 2 * people + REFERENCE, loci=2 * chains)
    confounder = rng.normal(size=(len(calls), 1))
    cis = 0.55 * calls[:, 4::30] + 0.45 * calls[:, 24::30] * (np.arange(2 * chains) % 2)
    genes = cis + 0.7 * confounder + 0.5 * rng.normal(size=cis.shape)
    genes[:, chains:] += 0.6 * genes[:, :chains]
    traits = 0.5 * genes[:, chains:] - 1.5 * confounder + 0.5 * rng.normal(size=(len(calls), chains))
    tables = [summarise(calls[:people], bim, pd.DataFrame(genes[:people]))]
    tables += [gwas(calls[outcomes], bim, traits[outcomes, chain], f"t{chain}") for chain in range(chains)]
    places = pd.DataFrame({"gene_id": range(2 * chains), "chrom": np.arange(2 * chains) + 1, "start": 5e6, "end": 5e6})
    with tempfile.TemporaryDirectory() as folder:
        bfile = _reference(folder, calls[-REFERENCE:], bim)
        edges = placid_mr.run(sumstats=tables, bfile=bfile, genes=places, threads=1).edges
    edges = edges[edges["target"].str.startswith("t")]
    source, chain = edges["source"].astype(int), edges["target"].str[1:].astype(int)
    return edges.assign(kind=np.select([source == chain, source == chain + chains], ["mediated", "true"], "unrelated"))


def overlap(seeds):
    heading("People shared", "Unrelated: p < 0.05", "p < 0.001", "Mediated: p < 0.05", "Coverage", "Mean effect")
    for shared in (0, 0.5, 1):
        edges = pd.concat(replicate(partial(_with_overlap, shared=shared), seeds))
        unrelated, mediated, true = (edges[edges["kind"] == kind] for kind in ("unrelated", "mediated", "true"))
        covered = (true["ci_low"] < 0.5) & (true["ci_high"] > 0.5)
        shares = unrelated["p_value"] < 0.05, unrelated["p_value"] < 0.001, mediated["p_value"] < 0.05, covered
        row(f"{shared:.0%}", *(f"{each.mean():.4f}" for each in shares), f"{true['effect'].mean():.3f}")


def _write_large(folder, rng, genes=10_000, window=10_000, step=500):
    """100 million cis rows over 5 million variants, and a trait at each of those."""
    numbers = [f"\t{z * 0.01:.5f}\t0.01\t10000\n" for z in rng.normal(size=3 * window)]
    header = "variant_id\tchrom\tpos\teffect_allele\tother_allele\tbeta\tse\tn\n"
    with (folder / "eqtls.tsv").open("w") as eqtls, (folder / "trait.tsv").open("w") as trait:
        eqtls.write("gene_id\t" + header)
        trait.write(header)
        for chrom, own in enumerate(np.array_split(np.arange(genes), 20), 1):
            variants = [f"rs{chrom}{v:07}\t{chrom}\t{200 * v + 1}\tA\tG" for v in range(len(own) * step + window)]
            trait.writelines(
                variant + numbers[at]
                for variant, at in zip(variants, rng.integers(len(numbers), size=len(variants)), strict=True)
            )
            for place, gene in enumerate(own.tolist()):
                rest = numbers[(first := rng.integers(2 * window)) : first + window]
                rest[window // 2] = "\t0.2\t0.01\t10000\n" if gene % 2 else rest[0]
                rows = zip(variants[place * step : place * step + window], rest, strict=True)
                eqtls.write("".join([f"G{gene}\t{variant}{effect}" for variant, effect in rows]))


def memory(seeds):
    heading("Rows", "Variants", "Seconds", "Peak GiB")
    with tempfile.TemporaryDirectory() as name:
        _write_large(folder := Path(name), np.random.default_rng(seeds[0]))
        seconds, peak = placid(
            "run", *(f"--sumstats={folder / file}" for file in ("eqtls.tsv", "trait.tsv")), "--out", folder / "out"
        )
        counts = placid_mr.load(folder / "out").provenance["counts"]
    row(f"{counts['rows_used']:,}", f"{counts['variants_input']:,}", f"{seconds:.0f}", f"{peak:.2f}")


if __name__ == "__main__":
    plain, *harder = CROWDED
    parts = {"crowded": (partial(crowded, designs=[plain]), 24), "harder": (partial(crowded, designs=harder), 4)}
    main(__doc__, parts | {"overlap": (overlap, 12), "memory": (memory, 1)})
