"""LD clumping by itself, from an association table to PLINK's .clumped columns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.settings import SHARE, Inputs, Rule
from placid_mr.data.genome import Genome
from placid_mr.export.atomic import whole_file
from placid_mr.instruments.clump import UNCLAIMED, GenotypeClumper
from placid_mr.io.genotypes.opening import open_genotypes
from placid_mr.io.genotypes.source import GenotypeSource, find_variants
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.io.lists import read_associations, read_keep

_COLUMNS = ["CHR", "F", "SNP", "BP", "P", "TOTAL", "NSIG", "S05", "S01", "S001", "S0001", "SP2"]
_BIN_COLUMNS = ["S0001", "S001", "S01", "S05", "NSIG"]  # These count a clump's members by p-value, smallest first.
_BIN_EDGES = [0.0001, 0.001, 0.01, 0.05]  # the p-values between those columns
_FILE_NUMBER = 1  # PLINK numbers the association files that it reads. Here there is only one.
_IDS_SHOWN = 3  # from each side, in the message that no IDs match


@dataclass(frozen=True)
class ClumpRequest:
    """The options of `placid-mr clump`. A value out of range raises an InputError."""

    associations: Path
    p1: float  # the largest p-value of a lead variant
    p2: float  # Members with a smaller p-value are listed by name.
    r2: float  # A member has an r² above this with its lead variant.
    kb: float  # A member is also nearer to its lead than this many kilobases.
    snp_field: str  # the column of variant IDs
    p_field: str  # the column of p-values

    def __post_init__(self) -> None:
        SHARE.parse("clump_p1", self.p1)
        SHARE.parse("clump_p2", self.p2)
        SHARE.parse("clump_r2", self.r2)
        Rule("number").parse("clump_kb", self.kb)


def _one_p_value_each(request: ClumpRequest, journal: Journal) -> pd.DataFrame:
    """Read the association table, and return each variant's ID and smallest p-value."""
    path = request.associations
    results = read_associations(path, request.snp_field, request.p_field, journal)
    n_missing = int(results["p_value"].isna().sum())
    if n_missing:
        journal.note(f"{path}: {counted(n_missing, 'row')} without a p-value skipped.")
    results = results.dropna().sort_values("p_value", kind="stable")
    n_repeats = int(results["variant_id"].duplicated().sum())
    if n_repeats:
        journal.note(f"{path}: {counted(n_repeats, 'repeated variant')}; each keeps its smallest p-value.")
    return results.drop_duplicates("variant_id")


def _genotyped_results(request: ClumpRequest, source: GenotypeSource, journal: Journal) -> pd.DataFrame:
    """Return the results whose variants are in the genotypes, in that order, with their index there as `variant`."""
    results = _one_p_value_each(request, journal)
    results["variant"] = find_variants(source, results["variant_id"].tolist(), journal)
    is_genotyped = results["variant"] >= 0
    absent = results.loc[~is_genotyped, "variant_id"]
    if len(absent):
        if not is_genotyped.any():
            in_table = some(absent, _IDS_SHOWN)
            in_genotypes = some(source.variants["variant_id"].head(_IDS_SHOWN))
            raise InputError(
                f"{request.associations} has no variant in common with {source.where}. It has [{in_table}]; the "
                f"genotypes have [{in_genotypes}]. Use the same IDs in both."
            )
        journal.warn(f"{counted(len(absent), 'variant')} absent from {source.where}: {some(absent)}.")
    return results[is_genotyped].sort_values("variant", ignore_index=True)


def _clump_table(results: pd.DataFrame, lead_of: NDArray, *, source: GenotypeSource, p2: float) -> pd.DataFrame:
    """Return a row of PLINK's columns for each clump, best first. `lead_of` gives the row of each result's lead."""
    variants = results["variant"].to_numpy()
    p_values = results["p_value"].to_numpy()
    ids = results["variant_id"].to_numpy()
    chroms = source.variants["chrom"].to_numpy()[variants]
    positions = source.variants["pos"].to_numpy()[variants]

    rows = []
    for lead, clump in pd.Series(lead_of).groupby(lead_of).indices.items():
        if lead == UNCLAIMED:
            continue
        members = clump[clump != lead]
        bin_counts = np.bincount(np.digitize(p_values[members], _BIN_EDGES), minlength=len(_BIN_COLUMNS))
        listed = members[p_values[members] < p2]
        listed_ids = ",".join(f"{variant_id}({_FILE_NUMBER})" for variant_id in ids[listed])
        rows.append(
            {
                "CHR": chroms[lead],
                "F": _FILE_NUMBER,
                "SNP": ids[lead],
                "BP": positions[lead],
                "P": p_values[lead],
                "TOTAL": len(members),
                **dict(zip(_BIN_COLUMNS, bin_counts, strict=True)),
                "SP2": listed_ids or "NONE",
            }
        )
    return pd.DataFrame(rows, columns=_COLUMNS).sort_values("P", kind="stable")


def clump_associations(inputs: Inputs, request: ClumpRequest, out: Path, journal: Journal, threads: int) -> int:
    """Write the clumps, best first, and return their number."""
    source = open_genotypes(inputs, (), Spooling(), journal)
    samples = np.arange(len(source.samples))
    if inputs.keep is not None:
        samples = read_keep(inputs.keep, source.samples, journal)
    results = _genotyped_results(request, source, journal)

    clumper = GenotypeClumper(
        genome=Genome.of(source.variants), r2=request.r2, kb=request.kb, source=source, samples=samples
    )
    p_values = results["p_value"].to_numpy()
    lead_of = clumper.clump(
        results["variant"].to_numpy(), priority=p_values, may_lead=p_values <= request.p1, threads=threads
    )

    table = _clump_table(results, lead_of, source=source, p2=request.p2)
    with whole_file(out) as partial:
        table.to_csv(partial, sep="\t", index=False)
    return len(table)
