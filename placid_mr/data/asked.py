"""The pairs that the user asked about, with --focus and --pairs."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, nearest, some
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_ESTIMATED_PAIRS, refuse_above
from placid_mr.core.settings import Inputs
from placid_mr.data.nodes import NOT_IN_USE, TRAIT, Nodes
from placid_mr.io import lists
from placid_mr.io.pairs import GeneName, asked_pair_names

_MOST_HINTS = 3  # A warning gives the nearest names for this many unknown ones.


@dataclass(frozen=True)
class Asked:
    """A gene here is a row of `Nodes.with_unmeasured()`. The rows past those stand for the names in `unknown`."""

    pairs: NDArray  # (pairs, 2) sources and targets, distinct and in order
    unknown: dict[str, str]  # each name that means no one gene, and why
    nodes: NDArray  # (pairs, 2) the same pairs as nodes, with NOT_IN_USE for a gene that cannot be in the network

    @classmethod
    def read(cls, inputs: Inputs, nodes: Nodes, journal: Journal) -> "Asked | None":
        """Return None if neither option is given."""
        genes = nodes.with_unmeasured()
        traits = np.flatnonzero(nodes.table["kind"] == TRAIT).tolist()
        pairs, unknown = asked_rows(inputs, genes, traits, journal)
        if pairs is None:
            return None
        pairs = nodes.pairs_meant(pairs)
        if inputs.focus is not None and nodes.layers is not None:
            pairs = np.unique(np.vstack([pairs, _own_proteins(nodes, among=pairs)]), axis=0)
        node_of_row = np.full(len(genes) + len(unknown), NOT_IN_USE)
        node_of_row[nodes.used[nodes.is_selected]] = np.flatnonzero(nodes.is_selected)
        journal.count(pairs_asked=len(pairs))
        return cls(pairs=pairs, unknown=unknown, nodes=node_of_row[pairs])

    @cached_property
    def node_pairs(self) -> frozenset[tuple[int, int]]:
        """The pairs whose two ends are both in the network."""
        in_use = self.nodes[(self.nodes != NOT_IN_USE).all(axis=1)]
        return frozenset((source, target) for source, target in in_use.tolist())

    @cached_property
    def genes(self) -> frozenset[int]:
        """The nodes at either end of a pair."""
        return frozenset(self.nodes[self.nodes != NOT_IN_USE].tolist())


def _own_proteins(nodes: Nodes, *, among: NDArray) -> NDArray:
    """Return the pairs of a gene's RNA and its protein, (pairs, 2), whose two rows are both among some."""
    assert nodes.layers is not None
    pairs = nodes.used[np.array(nodes.layers.own_proteins, int).reshape(-1, 2)]
    return pairs[np.isin(pairs, among).all(axis=1)]


class _Matcher:
    """Finds the genes that names mean, and gives each unknown name a row after those of the genes."""

    def __init__(self, genes: pd.DataFrame, journal: Journal) -> None:
        self._genes = genes
        self._journal = journal
        self.unknown: dict[str, str] = {}

    def rows(self, names: list[GeneName], where: str) -> list[int]:
        distinct = list(dict.fromkeys(names))
        rows = lists.gene_indexes([name.id for name in distinct], self._genes, where, self._journal)
        for index in np.flatnonzero(rows < 0):
            if distinct[index].symbol:
                [rows[index]] = lists.gene_indexes([distinct[index].symbol], self._genes)
            if rows[index] < 0:
                rows[index] = self._row_of_lower_case.get(distinct[index].id.casefold(), -1)
        unmatched = [name.id for name, row in zip(distinct, rows, strict=True) if row < 0]
        if unmatched:
            self._report(unmatched, where, is_all=len(unmatched) == len(distinct))

        row_of_unknown = {name: row for row, name in enumerate(self.unknown, start=len(self._genes))}
        row_of = {
            name: row if row >= 0 else row_of_unknown[name.id]
            for name, row in zip(distinct, rows.tolist(), strict=True)
        }
        return [row_of[name] for name in names]

    @cached_property
    def _row_of_lower_case(self) -> dict[str, int]:
        """The row of each symbol that is still one gene's in lower case, as people type it."""
        symbols = self._genes["label"].str.casefold().reset_index(drop=True).drop_duplicates(keep=False)
        return dict(zip(symbols, symbols.index, strict=True))

    def _report(self, unmatched: list[str], where: str, *, is_all: bool) -> None:
        labels = self._genes["label"]
        repeated = set(labels[labels.duplicated()])
        for name in unmatched:
            self.unknown[name] = "several genes have this symbol" if name in repeated else "no gene has this name"

        known = [*labels, *self._genes["gene_id"]]
        hints = []
        if any("@" in name for name in unmatched):
            hints.append(" GENE@NAME needs a layer of that name in this run: give its file as NAME=PATH.")
        for name in unmatched[:_MOST_HINTS]:
            if name in repeated:
                ids = self._genes.loc[labels == name, "gene_id"]
                hints.append(f" {name} is the symbol of {some(ids)}: give one of those.")
            elif close := nearest(name, known):
                hints.append(f" Near {name}: {some(close)}.")
        if is_all:
            raise InputError(
                f"{where}: none of its genes ({some(unmatched, most=3)}) is among those of this run, such as "
                f"{some(self._genes['gene_id'].head(2))}. Use their IDs, or give --genes with symbols.{''.join(hints)}"
            )
        self._journal.warn(
            f"{where}: no one gene matches {counted(len(unmatched), 'name')} ({some(unmatched)}), so those pairs have "
            f"no estimate.{''.join(hints)}"
        )


def _focus_pairs(focus: Any, genes: pd.DataFrame, traits: list[int], matcher: _Matcher, journal: Journal) -> set[Any]:
    where, names = lists.gene_names(focus, "focus", genes, journal)
    rows = set(matcher.rows([GeneName(name) for name in names if name], where))
    count = len(rows) * (len(rows) - 1 + len(traits))
    refuse_above(MAX_ESTIMATED_PAIRS, count, "pairs", where, "List fewer genes, or leave out --focus.")
    pairs = {*permutations(rows, 2), *product(rows.difference(traits), traits)}
    if not pairs:
        raise InputError(f"{where} has one gene, and the run has no trait. List two genes or more, or give --pairs.")
    return pairs


def _listed_pairs(table: Any, genes: pd.DataFrame, matcher: _Matcher, journal: Journal) -> set[Any]:
    where, sources, targets = asked_pair_names(table, genes, journal)
    refuse_above(MAX_ESTIMATED_PAIRS, len(sources), "pairs", where, "List fewer.")
    rows = matcher.rows(sources + targets, where)
    listed = set(zip(rows[: len(sources)], rows[len(sources) :], strict=True))
    pairs = {(source, target) for source, target in listed if source != target}
    if not pairs:
        raise InputError(f"{where} has no pair of two different genes. Give a source and a target on each line.")
    if len(pairs) < len(listed):
        journal.warn(f"{where}: {counted(len(listed) - len(pairs), 'pair')} of a gene with itself left out.")
    return pairs


def asked_rows(
    inputs: Inputs, genes: pd.DataFrame, traits: list[int], journal: Journal
) -> tuple[NDArray | None, dict[str, str]]:
    """Return `Asked.pairs`, or None if neither option is given, and `Asked.unknown`. `traits` are rows of `genes`."""
    matcher = _Matcher(genes, journal)
    pairs = set()
    if inputs.focus is not None:
        pairs |= _focus_pairs(inputs.focus, genes, traits, matcher, journal)
    if inputs.pairs is not None:
        pairs |= _listed_pairs(inputs.pairs, genes, matcher, journal)
    return np.array(sorted(pairs), int) if pairs else None, matcher.unknown
