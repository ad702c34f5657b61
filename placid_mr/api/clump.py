"""LD clumping by itself, from an association table to PLINK's .clumped columns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.settings import SHARE, Inputs, Rule
from placid_mr.data.genome import Genome
from placid_mr.export.atomic import whole_file
from placid_mr.instruments.clump import UNCLAIMED, Clumper
from placid_mr.io.genotypes.opening import open_genotypes
from placid_mr.io.genotypes.source import GenotypeSource, find_variants
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.io.lists import read_associations, read_keep

_COLUMNS = ["CHR", "F", "SNP", "BP", "P", "TOTAL", "NSIG", "S05", "S01", "S001", "S0001", "SP2"]
_BINS = [0.0001, 0.001, 0.01, 0.05]


@dataclass(frozen=True)
class ClumpRequest:
    associations: Path
    p1: float
    p2: float
    r2: float
    kb: float
    snp_field: str
    p_field: str

    def __post_init__(self) -> None:
        for name in ("p1", "p2", "r2"):
            SHARE.parse(f"clump_{name}", getattr(self, name))
        Rule("number").parse("clump_kb", self.kb)


def _usable_results(request: ClumpRequest, source: GenotypeSource, journal: Journal) -> pd.DataFrame:
    results = read_associations(request.associations, request.snp_field, request.p_field, journal)
    if missing := int(results["p_value"].isna().sum()):
        journal.note(f"{request.associations}: {counted(missing, 'row')} without a p-value skipped.")
    results = results.dropna().sort_values("p_value", kind="stable")
    if repeats := int(results["variant_id"].duplicated().sum()):
        journal.note(
            f"{request.associations}: {counted(repeats, 'repeated variant')}; each keeps its smallest p-value."
        )
    results = results.drop_duplicates("variant_id")
    results["variant"] = find_variants(source, results["variant_id"].tolist(), journal)
    absent = results.loc[results["variant"] < 0, "variant_id"]
    if len(absent) and len(absent) == len(results):
        raise InputError(
            f"{request.associations} has no variant in common with {source.where}. It has [{some(absent, 3)}]; the "
            f"genotypes have [{some(source.variants['variant_id'].head(3))}]. Use the same IDs in both."
        )
    if len(absent):
        journal.warn(f"{counted(len(absent), 'variant')} absent from {source.where}: {some(absent)}.")
    return results[results["variant"] >= 0].sort_values("variant", ignore_index=True)


def clump_associations(inputs: Inputs, request: ClumpRequest, out: Path, journal: Journal, threads: int) -> int:
    """Write the clumps, best first, and return their number."""
    source = open_genotypes(inputs, (), Spooling(), journal)
    samples = np.arange(len(source.samples)) if inputs.keep is None else read_keep(inputs.keep, source.samples, journal)
    results = _usable_results(request, source, journal)
    variants, p_values, names = (results[column].to_numpy() for column in ("variant", "p_value", "variant_id"))
    clumper = Clumper(Genome.of(source.variants), request.r2, request.kb, source, samples)
    leader = clumper.clump(variants, p_values, p_values <= request.p1, threads)

    chroms, positions = (source.variants[column].to_numpy()[variants] for column in ("chrom", "pos"))
    rows = []
    for index, group in pd.Series(leader).groupby(leader).indices.items():
        if index != UNCLAIMED:
            members = group[group != index]
            bins = np.bincount(np.digitize(p_values[members], _BINS), minlength=5)[::-1]
            listed = ",".join(f"{name}(1)" for name in names[members[p_values[members] < request.p2]]) or "NONE"
            rows.append(
                [chroms[index], 1, names[index], positions[index], p_values[index], len(members), *bins, listed]
            )
    with whole_file(out) as partial:
        pd.DataFrame(rows, columns=_COLUMNS).sort_values("P", kind="stable").to_csv(partial, sep="\t", index=False)
    return len(rows)
