"""One file of summary statistics, whatever its format."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

_ENDINGS = re.compile(
    r"(\.glm\.\w+(\.hybrid)?|\.assoc(\.\w+)?|(\.h)?\.(tsv|txt|csv|tab|tbl|ma|regenie|fastgwa|sumstats|parquet|xlsx))*"
    r"(\.(gz|bgz|bz2|xz))?$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class SumstatsFile:
    where: str
    name: str  # of its trait, if it has no genes
    has_genes: bool
    # To be read once. Columns are named as in `columns`, and `p` is given as `log10_p`. Text is categorical.
    chunks: Iterable[pd.DataFrame]
    files: list[Path]
    ratio_scale: str = ""
    only_log_ratios: bool = False  # whether its beta is known to be the logarithm of a ratio


def trait_name(path: Path) -> str:
    return _ENDINGS.sub("", path.name, count=1) or path.name
