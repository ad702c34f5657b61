"""The part of `benchmarks.speed` that times the cis scan beside QTLtools. It needs QTLtools, plink2 and tabix."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.common import DATA, cohort_files, print_heading, print_row, read_bim
from benchmarks.timing import CohortSize, as_flags, best_time, simulated_cohort
from placid_mr.core.compute import allowed_cores, in_parallel, serial_blas
from placid_mr.core.journal import Journal
from placid_mr.core.settings import split_options
from placid_mr.datasets.individuals.prepare import prepare_individuals

EQTL_P = 1e-5  # An eGene has a cis variant with a smaller p-value.
MIN_MAF = 0.05
SIMULATED_SIZE = CohortSize(samples=1000, variants=200_000, genes=2000)


def _run_quietly(*arguments):
    subprocess.run(list(map(str, arguments)), check=True, capture_output=True)


def _phenotype_bed(files):
    """Return the table that QTLtools reads, for the measured genes that lie on a genotyped chromosome."""
    genes = pd.read_csv(files["genes"], sep="\t", index_col=0, dtype={"chrom": str})
    expression = pd.read_csv(files["expression"], sep="\t", index_col=0)
    has_genes_in_rows = expression.index.isin(genes.index).any()
    if not has_genes_in_rows:
        expression = expression.T

    genes = genes[genes.index.isin(expression.index)]
    genes = genes.dropna(subset="start").sort_values(["chrom", "start"])
    genes = genes[genes["chrom"].isin(read_bim(files["bfile"])["chrom"])]
    genes = genes.astype({"start": int, "end": int})
    positions = {
        "#chr": genes["chrom"],
        "start": genes["start"] - 1,  # A BED file counts from 0.
        "end": genes["end"],
        "pid": genes.index,
        "gid": genes.index,
        "strand": "+",
    }
    return pd.DataFrame(positions).join(expression)


def _write_for_qtltools(files, folder):
    """Write indexed files of the same samples, genes and variants, and return the genes' chromosomes."""
    phenotypes = _phenotype_bed(files)
    phenotypes.to_csv(folder / "genes.bed", sep="\t", index=False)
    _run_quietly("bgzip", folder / "genes.bed")
    _run_quietly("tabix", "-p", "bed", folder / "genes.bed.gz")

    as_vcf = ["--export", "vcf", "bgz", "id-paste=iid"]
    _run_quietly("plink2", "--bfile", files["bfile"], "--maf", MIN_MAF, *as_vcf, "--out", folder / "calls")
    _run_quietly("tabix", "-p", "vcf", folder / "calls.vcf.gz")
    return phenotypes["#chr"].unique().tolist()


def _qtltools_egenes_on(folder, chromosome):
    out = folder / f"{chromosome}.txt"
    options = {"vcf": folder / "calls.vcf.gz", "bed": folder / "genes.bed.gz", "region": chromosome, "nominal": EQTL_P}
    _run_quietly("QTLtools", "cis", *as_flags(options), "--normal", "--out", out)
    return {line.split()[0] for line in out.read_text().splitlines()}  # Each line starts with its gene.


def _qtltools_egenes(folder, chromosomes):
    """Return the eGenes of one nominal pass, with a process for each core."""
    egenes = set()
    for on_chromosome in in_parallel(partial(_qtltools_egenes_on, folder), chromosomes, allowed_cores()):
        egenes |= on_chromosome
    return egenes


def _our_egenes(files):
    """Return the eGenes, after reading and checking the inputs, all passes of forward selection, and fine-mapping."""
    options = {"eqtl_p": EQTL_P, "maf": MIN_MAF, "expression_pcs": 0, "kinship": "none", "transform": "rank-normal"}
    inputs, settings = split_options(files | options)
    threads = allowed_cores()
    egenes = set()
    with serial_blas():
        dataset = prepare_individuals(inputs, settings, Journal(), threads=threads)
        for task in dataset.scan_tasks():
            candidates = dataset.scan(task, Journal(), threads).candidates
            egenes.update(candidates["gene"])
    node_ids = dataset.nodes.ids
    return {node_ids[gene] for gene in egenes}


def _print_scan_row(name, files, repeats):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        chromosomes = _write_for_qtltools(files, folder)
        their_seconds, their_egenes = best_time(partial(_qtltools_egenes, folder, chromosomes), repeats)
    our_seconds, our_egenes = best_time(partial(_our_egenes, files), repeats)
    print_row(
        name,
        f"{our_seconds:.1f}",
        f"{their_seconds:.1f}",
        f"{our_seconds / their_seconds:.2f}",
        f"{len(our_egenes):,}",
        f"{len(their_egenes):,}",
        f"{len(our_egenes & their_egenes):,}",
    )


def cis_scan(seeds):
    print_heading("Cohort", "Seconds", "QTLtools, seconds", "Ratio", "eGenes", "QTLtools' eGenes", "In both")
    with simulated_cohort(seeds[0], SIMULATED_SIZE) as simulated:
        _print_scan_row("GEUVADIS", cohort_files(DATA / "geuvadis_chr13_22"), repeats=len(seeds))
        _print_scan_row("Simulated", cohort_files(simulated), repeats=len(seeds))
