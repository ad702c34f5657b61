"""One file of summary statistics, whatever its format."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

_ENDINGS = re.compile(
    r"(\.glm\.\w+(\.hybrid)?|\.assoc(\.\w+)?|(\.h)?\.(tsv|txt|csv|tab|tbl|ma|regenie|fastgwa|sumstats|parquet|xlsx))*"
    r"(\.(gz|bgz|bz2|xz))?$",
    re.IGNORECASE,
)
_CHROMOSOME = re.compile(r"(^|[._-])chr(om)?_?(\d{1,2}|X|Y)(?=$|[._-])")


@dataclass(frozen=True)
class SumstatsFile:
    where: str
    name: str  # of its trait, if it has no genes
    has_genes: bool
    # To be read once. Columns are named as in `columns`, and `p` is given as `log10_p`. Text is categorical.
    chunks: Iterable[pd.DataFrame]
    files: list[Path]
    effect_allele: str = "in A1"
    doubts: Sequence[str] = ()
    ratio_scale: str = ""
    only_log_ratios: bool = False  # whether its beta is known to be the logarithm of a ratio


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
