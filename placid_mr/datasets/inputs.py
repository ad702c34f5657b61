"""What reading the inputs has in common for both kinds of data: options, lists and checksums."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.journal import Journal
from placid_mr.core.settings import UNNAMED_LAYER, Inputs, kinship_choice
from placid_mr.data.nodes import Nodes
from placid_mr.io import lists
from placid_mr.io.files import checksum, each, existing_file, is_path
from placid_mr.io.genotypes.opening import GENOTYPE_OPTIONS, genotype_option
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.io.kinship import kinship_files
from placid_mr.io.layers import Named, has_names, named_values
from placid_mr.io.pairs import edges_file

Checksums = dict[str, list[dict[str, str]]]  # for each option, the path and sha256 of each of its files

_IN_MEMORY = {"path": "(an object in memory)", "sha256": ""}
_FILESET_OPTIONS = (*GENOTYPE_OPTIONS, "kinship", "sumstats")  # One value of these can stand for several files.


@dataclass(frozen=True)
class ListedInstruments:
    """The rows of --instruments. Each table has gene (a node), variant_id, and variant, which is −1 if it is absent."""

    of_genes: pd.DataFrame | None = None  # These replace the cis scan.
    of_traits: pd.DataFrame | None = None  # These add to it.

    @classmethod
    def split(cls, listed: pd.DataFrame, nodes: Nodes) -> "ListedInstruments":
        is_trait = listed["gene"].isin(nodes.traits)
        return cls(
            of_genes=None if is_trait.all() else listed[~is_trait],
            of_traits=listed[is_trait] if is_trait.any() else None,
        )


def read_listed(table: Any, nodes: Nodes, journal: Journal) -> pd.DataFrame:
    """Return the rows of --instruments, in the columns gene (a node, or NOT_IN_USE) and variant_id."""
    genes = nodes.table if nodes.layers is None else nodes.with_unmeasured().query("measured")
    listed = lists.read_instruments(table, genes, journal)
    rows = listed.assign(gene=listed["gene"].map(nodes.rows_meant)).explode("gene").drop_duplicates(ignore_index=True)
    return rows.assign(gene=nodes.at_rows(rows["gene"].to_numpy(int)))


def present(listed: pd.DataFrame) -> tuple[NDArray, NDArray]:
    """Return the variants and the nodes of the listed instruments that the data have."""
    rows = listed[listed["variant"] >= 0]
    return rows["variant"].to_numpy(), rows["gene"].to_numpy()


def read_excluded_pairs(table: Any, nodes: Nodes, journal: Journal) -> NDArray:
    """Return the pairs of --exclude-pairs, (pairs, 2), as rows of `nodes.with_unmeasured()`."""
    if table is None:
        return np.empty((0, 2), int)
    return nodes.pairs_meant(lists.read_gene_pairs(table, nodes.with_unmeasured(), journal))


def _table_inputs(inputs: Inputs) -> dict[str, list[Named]]:
    """Return the values of each given option whose every value is one file or object."""
    given = {}
    for option in fields(Inputs):
        value = getattr(inputs, option.name)
        if value is None or option.name in _FILESET_OPTIONS:
            continue
        if option.name == "pairs":
            value = edges_file(value) or value
        values = [Named(UNNAMED_LAYER, own) for own in (each(value) if option.metadata["repeats"] else [value])]
        if option.metadata["by_layer"] and has_names(value, option.name):
            values = named_values(value, option.name)
        if values:
            given[option.name] = values
    return given


def require_files(inputs: Inputs) -> None:
    """Refuse a mistyped path at once, so that the error does not wait for a long read."""
    for values in _table_inputs(inputs).values():
        for path in filter(is_path, (value for _, value in values)):
            existing_file(path)
    if kinship_choice(inputs.kinship) == "matrix":
        kinship_files(inputs.kinship)


def _described(values: Sequence[Any]) -> list[dict[str, str]]:
    files = [{"path": str(path), "sha256": checksum(existing_file(path))} for path in filter(is_path, values)]
    objects = [dict(_IN_MEMORY) for value in values if not is_path(value)]
    return files + objects


def checksums_of(inputs: Inputs, source: GenotypeSource | None, sumstats_files: Sequence[Path] = ()) -> Checksums:
    """Return the record of every input, for run.json and for the fingerprint."""
    checksums = {}
    if source is not None:
        option = genotype_option(inputs)
        checksums[option] = _described(source.files)
        if not source.files or not all(map(is_path, each(getattr(inputs, option)))):
            checksums[option].append(dict(_IN_MEMORY))
    for option, values in _table_inputs(inputs).items():
        checksums[option] = _described([value for name, value in values if not name])
        checksums[option] += [file | {"layer": name} for name, value in values if name for file in _described([value])]
    if kinship_choice(inputs.kinship) == "matrix":
        checksums["kinship"] = _described(kinship_files(inputs.kinship)) or [dict(_IN_MEMORY)]
    if each(inputs.sumstats):
        tables = [value for _, value in named_values(inputs.sumstats, "sumstats") if not is_path(value)]
        checksums["sumstats"] = _described([*sumstats_files, *tables])
    return checksums
