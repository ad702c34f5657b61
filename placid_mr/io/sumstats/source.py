"""One file of summary statistics, whatever its format."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

_ENDINGS = re.compile(
    r"(\.glm\.\w+(\.hybrid)?|\.assoc(\.\w+)?|(\.h)?\.(tsv|txt|csv|tab|tbl|ma|regenie|fastgwa|sumstats|parquet|xlsx|vcf))*"
    r"(\.(gz|bgz|bz2|xz|zst))?$",
    re.IGNORECASE,
)
_CHROMOSOME = re.compile(r"(^|[._-])chr(om)?_?(\d{1,2}|X|Y)(?=$|[._-])")


@dataclass(frozen=True)
class SumstatsFile:
    where: str
    name: str  # of its trait, if it has no genes
    has_genes: bool
    # To be read once. Columns are named by their roles, as `standard_rows` leaves them. Text is categorical.
    chunks: Iterable[pd.DataFrame]
    files: list[Path]
    read_as: str  # which column was taken for what, for the user
    doubts: Sequence[str] = ()
    beta_scale: str = ""  # empty unless its betas are known to be the logarithms of ratios
    ratio_scale: str = ""  # of the logarithms of its ratios


def trait_name(path: Path) -> str:
    return _ENDINGS.sub("", path.name, count=1) or path.name


def with_chromosomes_joined(files: Sequence[SumstatsFile]) -> list[SumstatsFile]:
    """Files whose names differ only in chr1, chr2 and so on are one trait."""
    stems = [_CHROMOSOME.sub("", file.name).strip("._-") for file in files]
    names = Counter(stem for stem, _ in {(stem, file.name) for stem, file in zip(stems, files, strict=True)})
    return [
        replace(file, name=stem or "trait") if names[stem] > 1 else file
        for stem, file in zip(stems, files, strict=True)
    ]
