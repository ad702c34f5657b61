"""How a table and its columns are declared, and the columns that several tables share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

_DTYPES = {"id": str, "string": str, "number": "float64", "integer": "int64", "position": "Int64", "boolean": bool}


@dataclass(frozen=True)
class Column:
    name: str
    kind: str  # id, string, number, integer, position or boolean
    description: str
    constraints: Mapping[str, Any] | None = None
    since: int = 1  # the format version that added it
    optional: bool = False  # Some folders of that version lack it.
    before: str = ""  # what a text column holds in a folder that lacks it


@dataclass(frozen=True)
class TableSpec:
    name: str
    description: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]

    @property
    def file(self) -> str:
        return f"{self.name}.tsv"

    def frame(self, rows: Iterable[Mapping[str, Any]] | pd.DataFrame) -> pd.DataFrame:
        """The declared columns, in order and with their types."""
        names = [column.name for column in self.columns]
        table = rows[names] if isinstance(rows, pd.DataFrame) else pd.DataFrame(list(rows), columns=names)
        return table.astype({column.name: _DTYPES[column.kind] for column in self.columns}).reset_index(drop=True)


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Each row as plain values, with None for a missing integer. DataFrame.to_dict is slow on Arrow's strings."""
    columns = [
        column.tolist() if column.dtype.kind == "f" else column.to_numpy(object, na_value=None).tolist()
        for _, column in table.items()
    ]
    names = table.columns.tolist()
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


UNIT = {"minimum": 0, "maximum": 1}
P_VALUE = Column("p_value", "number", "p-value, never written below 1e-300.", UNIT)
VERDICT = (
    P_VALUE,
    Column("q_value", "number", "Least false discovery rate at which the pair is significant.", UNIT),
    Column("significant", "boolean", "Whether q_value is at most the chosen rate."),
)
CHROM = Column("chrom", "string", "Chromosome, as the gene positions name it, or else the variants; empty if unknown.")
POS = Column("pos", "position", "Position in base pairs.")
TARGET_LABEL = Column("target_label", "id", "The target's symbol, or its ID where there is none.")
