"""Read --pairs: a table of sources and targets, or an earlier result, which stands for its significant edges."""

import csv
import os
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.core.spreadsheets import unguarded
from placid_mr.io import lists
from placid_mr.io.files import is_path

_NAME_COLUMNS = ["source", "source_label", "target", "target_label"]


class GeneName(NamedTuple):
    id: str
    symbol: str = ""  # It is tried if the ID means no gene, as another study may have another kind of ID.


def edges_file(source: Any) -> Path | None:
    """Return the table of edges in a result folder, or None if `source` is no folder."""
    if not is_path(source) or not os.path.isdir(os.path.expanduser(source)):
        return None
    path = Path(source).expanduser() / "edges.tsv"
    if not path.is_file():
        raise InputError(f"{source} has no edges.tsv. Give --pairs a folder that run wrote, or a table of pairs.")
    return path


def _significant_in_file(path: Path) -> list[list[str]]:
    try:
        with path.open(encoding="utf-8", newline="") as stream:
            rows = csv.DictReader(stream, delimiter="\t", strict=True)
            return [[unguarded(row[name]) for name in _NAME_COLUMNS] for row in rows if row["significant"] == "true"]
    except (OSError, ValueError, KeyError, AttributeError, csv.Error) as error:
        raise InputError(f"{path} is not as placid-mr wrote it ({error!r}). Restore it, or run again.") from error


def asked_pair_names(source: Any, genes: pd.DataFrame, journal: Journal) -> tuple[str, list[GeneName], list[GeneName]]:
    """Return the name of the input in messages, and the names of its sources and of its targets."""
    path = edges_file(source)
    edges = getattr(source, "edges", None)
    if path is not None:
        where = str(source)
        rows = _significant_in_file(path)
    elif isinstance(edges, pd.DataFrame):
        where = "the network of --pairs"
        rows = edges.loc[edges["significant"], _NAME_COLUMNS].to_numpy(object).tolist()
    else:
        where, sources, targets = lists.directed_pair_names(source, "pairs", genes, journal)
        if not all(sources + targets):
            raise InputError(f"{where} has a line that lacks its source or its target. Mend or remove that line.")
        return where, list(map(GeneName, sources)), list(map(GeneName, targets))

    if not rows:
        raise InputError(
            f"{where} has no significant edge, so there is no pair to test. Give --pairs a table of pairs."
        )
    return where, [GeneName(*row[:2]) for row in rows], [GeneName(*row[2:]) for row in rows]
