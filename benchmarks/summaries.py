"""Runs on summary statistics: false edges where loci are crowded, the level of p-values, speed and memory."""

import gzip
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import placid_mr
from benchmarks.common import Part, main, print_heading, print_row, replicate
from benchmarks.crowded_cohorts import real_ld_cohort, true_action
from benchmarks.crowded_scoring import Outcome, all_edges, judged, pooled, print_calibration
from benchmarks.timing import measure_placid_mr
from tests.summaries.making import genotypes, gwas, rank_normal, summarise
from tests.support import write_plink

STUDY_SAMPLES = 3000  # in a crowded cohort
REFERENCE_SAMPLES = 500  # These other samples are the LD reference.
EXPRESSION_PCS = 8  # A crowded cohort is summarised after this many.
# These hold options of `real_ld_cohort`.
PLAIN = {"As it comes": {}}
HARDER = {"Three hotspots": {"hotspots": 3}, "Six cell-type QTLs": {"cell_qtls": 6}}

# These describe the chains of gene → gene → trait. Each gene has a locus of its own.
_VARIANTS_PER_LOCUS = 30
_FIRST_EQTL = 4  # an index within the locus
_SECOND_EQTL = 24  # This one lies in another LD block.
_LOCUS_START = 5e6  # where `genotypes` starts each locus, in base pairs
_EFFECT_ON_TRAIT = 0.5

# These describe the large files.
_CHROMOSOMES = 20
_VARIANT_SPACING = 200  # in base pairs
_STANDARD_ERROR = 0.01
_EQTL_BETA = 0.2
_LARGE_STUDY_SAMPLES = 10_000
_HEADER = "variant_id\tchrom\tpos\teffect_allele\tother_allele\tbeta\tse\tn\n"
_PARSING = """
import sys, time
from pyarrow import csv
for _ in range(1 + int(sys.argv[1])):
    start = time.perf_counter()
    for path in sys.argv[2:]:
        csv.read_csv(path, parse_options=csv.ParseOptions(delimiter="\\t"))
    print(time.perf_counter() - start)
"""


def _write_reference(folder, reference_calls, bim):
    """Write an LD reference with the calls `reference_calls`, (samples, variants), and return its prefix."""
    ids = np.arange(len(reference_calls))
    fam = pd.DataFrame({"fid": ids, "iid": ids, "pat": 0, "mat": 0, "sex": 0, "trait": -9})
    return write_plink(folder / "reference", reference_calls, bim[["chrom", "id", "cm", "pos", "a1", "a2"]], fam)


def summary_inputs(cohort, folder):
    """Return the inputs of a run on the summaries of a crowded cohort's first samples. The others are its reference."""
    bim = cohort.variants.assign(id=cohort.variants["variant_id"], cm=0, a1="A", a2="G")
    study_calls, reference_calls = np.vsplit(cohort.calls, [STUDY_SAMPLES])
    expression = rank_normal(cohort.expression[:STUDY_SAMPLES])
    sumstats = summarise(study_calls, bim, expression, pcs=EXPRESSION_PCS)
    return {"sumstats": sumstats, "bfile": _write_reference(folder, reference_calls, bim), "genes": cohort.genes}


def _edges_from_summaries(sumstats, genes, reference_calls, bim):
    with tempfile.TemporaryDirectory() as folder:
        bfile = _write_reference(Path(folder), reference_calls, bim)
        return placid_mr.run(sumstats=sumstats, bfile=bfile, genes=genes, threads=1).edges


def _on_real_ld(seed, **design):
    """Return the `Outcome` of the summaries of a cohort whose LD is real.

    Which edges are findable is judged for the study and the reference together, which is the stricter.
    """
    cohort = real_ld_cohort(seed, n=STUDY_SAMPLES + REFERENCE_SAMPLES, **design)
    with tempfile.TemporaryDirectory() as folder:
        edges = placid_mr.run(**summary_inputs(cohort, Path(folder)), threads=1).edges
    return Outcome(edges=judged(edges, true_action(cohort), cohort.findable), findable=len(cohort.findable))


def crowded(seeds, designs):
    print_heading("Design", "Edges", "FDP", "TPR", "On one instrument", "FDP among those", "FDP among the rest")
    all_outcomes = []
    for name, design in designs.items():
        outcomes = replicate(partial(_on_real_ld, **design), seeds)
        fdp, tpr = pooled(outcomes)
        edges = all_edges(outcomes).query("significant")
        has_one_instrument = edges["flags"].str.contains("single_instrument")
        fdp_on_one = 1 - edges.loc[has_one_instrument, "true"].mean()
        fdp_on_several = 1 - edges.loc[~has_one_instrument, "true"].mean()
        print_row(
            name,
            f"{len(edges):,}",
            fdp.cell(digits=3),
            tpr.cell(digits=2),
            f"{has_one_instrument.mean():.0%}",
            f"{fdp_on_one:.3f}",
            f"{fdp_on_several:.3f}",
        )
        all_outcomes += outcomes
    print_calibration(all_edges(all_outcomes), digits=2)


def _confounded_chains(rng, calls, chains):
    """Return the expression, (samples, 2 · chains), and the traits, (samples, chains).

    Gene k acts on gene `chains + k`, which acts on trait k. Half of the genes have one eQTL, and half have two.
    """
    samples = len(calls)
    first_eqtls = calls[:, _FIRST_EQTL::_VARIANTS_PER_LOCUS]
    second_eqtls = calls[:, _SECOND_EQTL::_VARIANTS_PER_LOCUS]
    has_second_eqtl = np.arange(2 * chains) % 2 == 1
    genetic = 0.55 * first_eqtls + np.where(has_second_eqtl, 0.45 * second_eqtls, 0)

    confounder = rng.normal(size=(samples, 1))
    expression = genetic + 0.7 * confounder + 0.5 * rng.normal(size=genetic.shape)
    expression[:, chains:] += 0.6 * expression[:, :chains]
    traits = _EFFECT_ON_TRAIT * expression[:, chains:] - 1.5 * confounder + 0.5 * rng.normal(size=(samples, chains))
    return expression, traits


def _edges_with_overlap(seed, shared, chains=20, samples=4000):
    """Return the pairs into traits, when the share `shared` of the GWAS samples is in the eQTL study too.

    The column `kind` says whether a pair is "true", "mediated" or "unrelated".
    """
    rng = np.random.default_rng(seed)
    gene_count = 2 * chains
    calls, bim = genotypes(rng, 2 * samples + REFERENCE_SAMPLES, loci=gene_count, each=_VARIANTS_PER_LOCUS)
    expression, traits = _confounded_chains(rng, calls, chains)

    gwas_start = round(samples * (1 - shared))
    in_gwas = slice(gwas_start, gwas_start + samples)
    sumstats = [summarise(calls[:samples], bim, pd.DataFrame(expression[:samples]))]
    for chain in range(chains):
        sumstats.append(gwas(calls[in_gwas], bim, trait=traits[in_gwas, chain], name=f"t{chain}"))
    genes = pd.DataFrame(
        {"gene_id": range(gene_count), "chrom": np.arange(gene_count) + 1, "start": _LOCUS_START, "end": _LOCUS_START}
    )
    edges = _edges_from_summaries(sumstats, genes=genes, reference_calls=calls[-REFERENCE_SAMPLES:], bim=bim)

    edges = edges[edges["target"].str.startswith("t")]
    sources = edges["source"].astype(int)
    target_chains = edges["target"].str.removeprefix("t").astype(int)
    is_mediated = sources == target_chains
    is_true = sources == target_chains + chains
    return edges.assign(kind=np.select([is_mediated, is_true], ["mediated", "true"], default="unrelated"))


def overlap(seeds):
    print_heading("People shared", "Unrelated: p < 0.05", "p < 0.001", "Mediated: p < 0.05", "Coverage", "Mean effect")
    for shared in (0, 0.5, 1):
        edges = pd.concat(replicate(partial(_edges_with_overlap, shared=shared), seeds))
        unrelated = edges[edges["kind"] == "unrelated"]
        mediated = edges[edges["kind"] == "mediated"]
        true = edges[edges["kind"] == "true"]
        is_covered = (true["ci_low"] < _EFFECT_ON_TRAIT) & (true["ci_high"] > _EFFECT_ON_TRAIT)
        print_row(
            f"{shared:.0%}",
            f"{np.mean(unrelated['p_value'] < 0.05):.4f}",
            f"{np.mean(unrelated['p_value'] < 0.001):.4f}",
            f"{np.mean(mediated['p_value'] < 0.05):.4f}",
            f"{is_covered.mean():.4f}",
            f"{true['effect'].mean():.3f}",
        )


def _variant_text(chrom, index):
    """Return the start of a row, up to its alleles."""
    return f"rs{chrom}{index:07}\t{chrom}\t{_VARIANT_SPACING * index + 1}\tA\tG"


def _statistics_text(beta):
    """Return the end of a row, from its beta on."""
    return f"\t{beta}\t{_STANDARD_ERROR}\t{_LARGE_STUDY_SAMPLES}\n"


def _cis_rows(rng, gene, variants, null_statistics):
    """Return a gene's rows as one text. Every other gene has an eQTL in the middle of its variants."""
    window = len(variants)
    first = rng.integers(len(null_statistics) - window)
    statistics = null_statistics[first : first + window]
    has_eqtl = gene % 2 == 1
    statistics[window // 2] = _statistics_text(_EQTL_BETA) if has_eqtl else statistics[0]
    return "".join([f"G{gene}\t{variant}{numbers}" for variant, numbers in zip(variants, statistics, strict=True)])


def _write_large(folder, rng, genes=10_000, window=10_000, step=500):
    """Write 100 million cis rows over 5 million variants, and a trait's row for each of those variants.

    Each gene has `window` variants, which start `step` variants after those of the gene before it.
    """
    # All the rows draw on this one short list of null results, which is formatted once.
    null_statistics = [_statistics_text(f"{z * _STANDARD_ERROR:.5f}") for z in rng.normal(size=3 * window)]
    with (folder / "eqtls.tsv").open("w") as eqtl_file, (folder / "trait.tsv").open("w") as trait_file:
        eqtl_file.write("gene_id\t" + _HEADER)
        trait_file.write(_HEADER)
        for chrom, own_genes in enumerate(np.array_split(np.arange(genes), _CHROMOSOMES), start=1):
            variants = [_variant_text(chrom, index) for index in range(len(own_genes) * step + window)]
            draws = rng.integers(len(null_statistics), size=len(variants))
            for variant, draw in zip(variants, draws, strict=True):
                trait_file.write(variant + null_statistics[draw])
            for index, gene in enumerate(own_genes.tolist()):
                cis_variants = variants[index * step : index * step + window]
                eqtl_file.write(_cis_rows(rng, gene, cis_variants, null_statistics))


def _parser_seconds(paths, repeats):
    """Return how long pyarrow takes to parse some files on all cores: in a new process, and once it has warmed up."""
    first, *later = map(float, subprocess.check_output([sys.executable, "-c", _PARSING, str(repeats), *paths]).split())
    return first, min(later)


def _compressed(path):
    with path.open("rb") as plain, gzip.open(f"{path}.gz", "wb", compresslevel=1) as packed:
        shutil.copyfileobj(plain, packed)
    return Path(f"{path}.gz")


def reading(seeds):
    print_heading(
        "Files", "Rows", "Run, s", "pyarrow's first parse, s", "Ratio", "Its quickest, s", "Ratio", "Peak GiB"
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _write_large(folder, np.random.default_rng(seeds[0]), genes=1000)
        plain = [folder / "eqtls.tsv", folder / "trait.tsv"]
        for name, paths in {"Plain": plain, "gzip": list(map(_compressed, plain))}.items():
            first, quickest = _parser_seconds(paths, repeats=3)
            inputs = [f"--sumstats={path}" for path in paths]
            usage = measure_placid_mr("run", *inputs, "--out", folder / "out", repeats=3)
            rows = placid_mr.load(folder / "out").provenance["counts"]["rows_used"]
            against_parser = [f"{value:.1f}" for parse in (first, quickest) for value in (parse, usage.seconds / parse)]
            print_row(name, f"{rows:,}", f"{usage.seconds:.1f}", *against_parser, f"{usage.peak_gib:.2f}")


def memory(seeds):
    print_heading("Command", "Rows read", "Seconds", "Peak GiB")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _write_large(folder, np.random.default_rng(seeds[0]))
        eqtls, trait, study = (f"--sumstats={folder / name}" for name in ("eqtls.tsv", "trait.tsv", "eqtls.placid"))
        run = ["run", "--out", folder / "out"]
        commands = {
            "`run` on both files": [*run, eqtls, trait],
            "`prepare` the eQTLs": ["prepare", "--out", folder / "eqtls.placid", eqtls],
            "`run` on that and the trait": [*run, study, trait],
        }
        usages = {name: measure_placid_mr(*command) for name, command in commands.items()}
        with (folder / "trait.tsv").open() as lines:
            trait_rows = sum(1 for _ in lines) - 1
        rows = placid_mr.load(folder / "out").provenance["counts"]["rows_read"]
    for (name, usage), rows_read in zip(usages.items(), [rows, rows - trait_rows, trait_rows], strict=True):
        print_row(name, f"{rows_read:,}", f"{usage.seconds:.0f}", f"{usage.peak_gib:.2f}")


PARTS = {
    "crowded": Part(partial(crowded, designs=PLAIN), replicates=24),
    "harder": Part(partial(crowded, designs=HARDER), replicates=12),
    "overlap": Part(overlap, replicates=12),
    "reading": Part(reading, replicates=1),
    "memory": Part(memory, replicates=1),
}

if __name__ == "__main__":
    main(__doc__, PARTS)
