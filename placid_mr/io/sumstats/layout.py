"""Which column of one table has which role, and whether those roles are enough."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from placid_mr.core.errors import InputError, some
from placid_mr.io.sumstats.columns import STAND_INS_FOR_SE, public_name
from placid_mr.io.sumstats.source import SumstatsFile
from placid_mr.io.tables import names

_MAX_COLUMNS_LISTED = 20  # A message lists at most so many of a table's columns.
_FINE_MAPPING_COLUMNS = "pip lbfvariable1"


@dataclass
class Layout:
    """How one table is read. It starts from the header, and is corrected by the user's choices and by the values."""

    where: str  # What messages call the table.
    trait: str  # The name that the table's trait would have.
    header: list[str]
    columns: dict[str, int] = field(default_factory=dict)  # From a role, such as beta, to the index of its column.
    scales: dict[str, str] = field(default_factory=dict)  # From the roles beta and ratio to their scales, if known.
    chosen: set[str] = field(default_factory=set)  # The roles that the user set, which nothing overrules.
    n: float | None = None  # A sample size that the header itself gives.
    doubts: list[str] = field(default_factory=list)  # Warnings that a column may have been misread.

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def name_of(self, role: str) -> str:
        """Return the name of the role's column as it is written, or an empty string if no column has the role."""
        return self.header[self.columns[role]] if role in self else ""

    def key_of(self, role: str) -> str:
        """Return the name of the role's column in lower case and without punctuation."""
        return names.key(self.name_of(role))

    def find_column(self, keys: str) -> int | None:
        """Return the index of the column with the first of some names, which are separated by spaces."""
        return names.find_column(self.header, names.spellings(keys))

    def has_column(self, keys: str) -> bool:
        """Say whether a column has any of some names, which are separated by spaces."""
        return self.find_column(keys) is not None

    def fill_role(self, role: str, keys: str) -> None:
        """Give a role that has no column to the column with one of some names, if there is one."""
        index = self.find_column(keys)
        if index is not None:
            self.columns.setdefault(role, index)

    def change_role(self, role: str, new_role: str) -> None:
        self.columns[new_role] = self.columns.pop(role)

    def swap_alleles(self) -> None:
        former_effect_allele = self.columns["effect_allele"]
        self.columns["effect_allele"] = self.columns["other_allele"]
        self.columns["other_allele"] = former_effect_allele

    def option(self, name: str, column: str) -> str:
        """Return the option that makes a choice for this table. Without the table's name it would hold for all."""
        return f"--sumstats-columns {self.trait}:{name}={column}"

    def list_header(self) -> str:
        """Return the names of the first columns, for a message."""
        return some(self.header, most=_MAX_COLUMNS_LISTED)

    def describe(self) -> str:
        """List each column in use, in the form that --sumstats-columns takes, and say which allele has the effect."""
        choices = []
        for role in sorted(self.columns, key=lambda role: self.columns[role]):
            name = public_name(role, self.scales.get(role, ""))
            choices.append(f"{name}={self.name_of(role)}")
        description = ", ".join(choices)
        if "effect_allele" in self:
            return description
        if "alt" in self:
            return f"{description}; the effect allele is alt"
        return f"{description}; the effect allele is from the variant's ID or frequency"

    def as_file(self, chunks: Iterable[pd.DataFrame], files: list[Path]) -> SumstatsFile:
        """Return the opened file of the table, given the chunks that are read with this layout."""
        return SumstatsFile(
            where=self.where,
            name=self.trait,
            has_genes="gene" in self,
            chunks=chunks,
            files=files,
            read_as=self.describe(),
            doubts=self.doubts,
            beta_scale=self.scales.get("beta", ""),
            ratio_scale=self.scales["ratio"],
        )


def _gives_sample_size(layout: Layout) -> bool:
    has_total = any(role in layout for role in ("n", "alleles", "minor_count"))
    has_cases_and_controls = "cases" in layout and "controls" in layout
    return has_total or has_cases_and_controls or bool(layout.n)


def _what_is_lacking(layout: Layout) -> str:
    """Return words for the first thing that the table lacks, or an empty string if it has enough."""
    has_position = "chrom" in layout and "pos" in layout
    if "id" not in layout and not has_position:
        return "no variant IDs, and no chromosome and position"
    if "beta" not in layout and "ratio" not in layout:
        if "z" not in layout:
            return "no effect: no beta, odds ratio or z-score"
        if not _gives_sample_size(layout):
            return "z-scores but no sample size, n"
    if not any(role in layout for role in ("se", *STAND_INS_FOR_SE)):
        return "no standard error, confidence interval or p-value"
    return ""


def require_enough(layout: Layout) -> None:
    """Refuse a table whose columns do not give a variant, an effect and its standard error."""
    lacking = _what_is_lacking(layout)
    if not lacking:
        return
    if layout.has_column(_FINE_MAPPING_COLUMNS):
        advice = "It is the output of fine-mapping: give the study's nominal associations."
    else:
        advice = (
            "Name them variant_id, chrom, pos, effect_allele, other_allele, beta, se and n; and gene_id for genes. "
            f"Or say which is which, as in {layout.option('beta', 'COLUMN')}."
        )
    sentences = [f"{layout.where} has {lacking}.", f"Its columns are {layout.list_header()}.", advice]
    raise InputError(" ".join(sentences + layout.doubts))
