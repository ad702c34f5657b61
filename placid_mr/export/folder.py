"""A result folder: which files it has, and writing them."""

import json
import os
import re
import shutil
from pathlib import Path

import pandas as pd

from placid_mr.core.errors import InputError
from placid_mr.export.atomic import RECORD, check_destination, folder_path, own_files, whole_folder, whole_result
from placid_mr.export.cx2 import write_cx2
from placid_mr.export.graphml import write_graphml, write_style
from placid_mr.export.report import write_report
from placid_mr.export.tsv import write_table
from placid_mr.export.view import View
from placid_mr.tables import columns
from placid_mr.tables.result import ComparisonTables, NetworkTables, Result

FORMAT_VERSION = 3
FOLDER_KEYS = ("format_version", "summary", "tables", "groups", "files")  # What writing adds to run.json.
_PICTURES = ("network.graphml", "style.xml", "network.cx2", "report.html")
_LOCI, SUMSTATS = "loci.graphml", "sumstats.tsv.gz"


def check_out(out: str | os.PathLike[str]) -> None:
    """Refuse now a folder that writing would refuse after the work is done."""
    check_destination(folder_path(out), {RECORD, *_PICTURES, _LOCI, *(spec.file for spec in columns.NETWORK_TABLES)})


def _group_folders(names: list[str]) -> dict[str, str]:
    """Folder names that are safe, and distinct even where the file system ignores case."""
    folders: dict[str, str] = {}
    for name in names:
        safe = re.sub(r"[^\w.-]|^\.", "_", name)[:80]
        while f"groups/{safe}".casefold() in map(str.casefold, folders.values()):
            safe += "_"
        folders[name] = f"groups/{safe}"
    return folders


def _fill(result: Result, folder: Path) -> None:
    rows = {}
    for spec in columns.TABLES:
        if isinstance(table := getattr(result, spec.name, None), pd.DataFrame):
            write_table(table, spec, folder)
            rows[spec.name] = len(table)
    view = View.of(result)
    graphml, style, cx2, report = (folder / name for name in _PICTURES)
    write_graphml(view, graphml)
    write_style(view, style)
    write_cx2(view, cx2)
    write_report(result, report)
    if isinstance(result, NetworkTables):
        write_graphml(view.with_loci(result), folder / _LOCI)
        if result._write_sumstats:
            result._write_sumstats(folder / SUMSTATS)
    groups = getattr(result, "groups", {})
    folders = _group_folders(list(groups))
    for name, group in groups.items():
        (folder / folders[name]).mkdir(parents=True)
        _fill(group, folder / folders[name])
    files = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    added = dict(zip(FOLDER_KEYS, (FORMAT_VERSION, result._findings(), rows, folders, files), strict=True))
    text = json.dumps(added | result.provenance, indent=1, allow_nan=False)
    (folder / RECORD).write_text(text + "\n", encoding="utf-8")


def copy_result(source: str | os.PathLike[str], out: str | os.PathLike[str]) -> None:
    folder = whole_result(folder_path(source))
    if RECORD not in (names := own_files(folder, RECORD)) or not all((folder / name).is_file() for name in names):
        raise InputError(f"{source} is not a whole result folder. Run the network stage again.")
    with whole_folder(out) as staging:
        for name in names:
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(folder / name, staging / name)


def write_result(result: Result, out: str | os.PathLike[str]) -> None:
    if isinstance(result, ComparisonTables) and (folder_path(out) / columns.EDGES.file).exists():
        raise InputError(f"{out} holds a network, which a comparison would replace. Choose another --out.")
    with whole_folder(out) as folder:
        _fill(result, folder)
