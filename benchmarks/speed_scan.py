"""The part of `benchmarks.speed` that times the cis scan beside QTLtools. It needs QTLtools, plink2 and tabix."""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.common import DATA, heading, row
from benchmarks.timing import best_time, cohort_files, simulated_cohort
from placid_mr.core.compute import allowed_cores, in_parallel, serial_blas
from placid_mr.core.journal import Journal
from placid_mr.core.settings import split_options
from placid_mr.datasets.individuals.prepare import prepare_individuals

LEVEL, MAF = 1e-5, 0.05


def _quietly(*arguments):
    subprocess.run(list(map(str, arguments)), check=True, capture_output=True)


def _write_for_qtltools(files, folder):
    """Indexed files of the same people, genes and variants. Returns the chromosomes."""
    genes = pd.read_csv(files["genes"], sep="\t", index_col=0, dtype={"chrom": str})
    values = pd.read_csv(files["expression"], sep="\t", index_col=0)
    values = values if values.index.isin(genes.index).any() else values.T
    genes = genes[genes.index.isin(values.index)].dropna(subset="start").sort_values(["chrom", "start"])
    covered = pd.read_csv(f"{files['bfile']}.bim", sep=r"\s+", header=None, usecols=[0], dtype=str)[0]
    genes = genes[genes["chrom"].isin(covered)].astype({"start": int, "end": int})
    places = {"#chr": genes["chrom"], "start": genes["start"] - 1, "end": genes["end"]}
    table = pd.DataFrame(places | {"pid": genes.index, "gid": genes.index, "strand": "+"}).join(values)
    table.to_csv(folder / "genes.bed", sep="\t", index=False)
    _quietly("bgzip", folder / "genes.bed")
    _quietly("tabix", "-p", "bed", folder / "genes.bed.gz")
    _quietly(
        "plink2",
        "--bfile",
        files["bfile"],
        "--maf",
        MAF,
        "--export",
        "vcf",
        "bgz",
        "id-paste=iid",
        "--out",
        folder / "calls",
    )
    _quietly("tabix", "-p", "vcf", folder / "calls.vcf.gz")
    return genes["chrom"].unique().tolist()


def _qtltools(folder, chromosomes):
    """One nominal pass, with a process for each core."""

    def genes_found(chrom):
        inputs = ["--vcf", folder / "calls.vcf.gz", "--bed", folder / "genes.bed.gz", "--region", chrom]
        _quietly("QTLtools", "cis", *inputs, "--nominal", LEVEL, "--normal", "--out", out := folder / f"{chrom}.txt")
        return {line.split()[0] for line in out.read_text().splitlines()}

    return set().union(*in_parallel(genes_found, chromosomes, allowed_cores()))


def _ours(files):
    """Reading and checking the inputs, every pass of the forward selection, and fine-mapping."""
    options = {"eqtl_p": LEVEL, "maf": MAF, "expression_pcs": 0, "kinship": "none", "transform": "rank-normal"}
    with serial_blas():
        study = prepare_individuals(*split_options(files | options), Journal(), threads=allowed_cores())
        scans = [study.scan(task, Journal(), allowed_cores()) for task in study.scan_tasks()]
    names = study.nodes.ids
    return {names[gene] for found in scans for gene in found.candidates["gene"]}


def cis_scan(seeds):
    heading("Cohort", "Seconds", "QTLtools, seconds", "Ratio", "eGenes", "QTLtools' eGenes", "In both")
    with simulated_cohort(seeds[0], 1000, 200_000, 2000) as simulated:
        for name, cohort in (("GEUVADIS", DATA / "geuvadis_chr13_22"), ("Simulated", simulated)):
            with tempfile.TemporaryDirectory() as scratch:
                chromosomes = _write_for_qtltools(files := cohort_files(cohort), Path(scratch))
                theirs, expected = best_time(lambda c=chromosomes: _qtltools(Path(scratch), c), len(seeds))
            seconds, found = best_time(lambda f=files: _ours(f), len(seeds))
            counts = (f"{len(genes):,}" for genes in (found, expected, found & expected))
            row(name, f"{seconds:.1f}", f"{theirs:.1f}", f"{seconds / theirs:.2f}", *counts)
