"""One file of summary statistics, whatever its format."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

CHUNK_ROWS = 2**18  # A reader that can count rows gives about so many at a time.

# The extensions that are no part of a trait's name.
_EXTENSIONS = re.compile(
    r"""
    (
        \.glm\.\w+(\.hybrid)?  # PLINK 2
      | \.assoc(\.\w+)?  # PLINK 1
      | (\.h)?\.(tsv|txt|csv|tab|tbl|ma|regenie|fastgwa|sumstats|parquet|xlsx|vcf)  # .h is for harmonised
    )*
    (\.(gz|bgz|bz2|xz|zst))?$
    """,
    re.IGNORECASE | re.VERBOSE,
)
_CHROMOSOME = re.compile(r"(^|[._-])chr(om)?_?(\d{1,2}|X|Y)(?=$|[._-])")  # As in ldl_chr1 or chrom_X.ldl.


@dataclass(frozen=True)
class SumstatsFile:
    """An opened file of summary statistics.

    `chunks` can be read only once. Their columns are named for their roles, as `standard_rows` leaves them, and their
    text is categorical. Variants' IDs, of which there are millions, may be Arrow strings instead.
    """

    where: str  # What messages call the file.
    name: str  # The name of its trait, if it has no genes.
    has_genes: bool
    chunks: Iterable[pd.DataFrame]
    files: list[Path]
    read_as: str  # This tells the user which column was taken for what.
    doubts: Sequence[str] = ()  # Warnings that a column may have been misread.
    beta_scale: str = ""  # The scale of its betas, or empty if that is unknown.
    ratio_scale: str = ""  # The scale of the logarithms of its ratios.
    layer: str = ""  # The name that the user gave it, if it has genes.


def trait_name(path: Path) -> str:
    """Return the file's name without the extensions of its format and compression."""
    return _EXTENSIONS.sub("", path.name, count=1) or path.name


def without_chromosome(name: str) -> str:
    return _CHROMOSOME.sub("", name).strip("._-")


def with_chromosomes_joined(files: Sequence[SumstatsFile]) -> list[SumstatsFile]:
    """Give one trait's name to the files whose names differ only in chr1, chr2 and so on."""
    names_by_stem = defaultdict(set)
    for file in files:
        names_by_stem[without_chromosome(file.name)].add(file.name)
    joined = []
    for file in files:
        stem = without_chromosome(file.name)
        if len(names_by_stem[stem]) > 1:
            joined.append(replace(file, name=stem or "trait"))
        else:
            joined.append(file)
    return joined
