"""What is known of the genes from elsewhere: changes of protein, gene sets, known edges and likely regulators.

Here a gene is a row of `Nodes.with_unmeasured`, as a gene need not be measured to be a cause.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.settings import Inputs
from placid_mr.io import lists
from placid_mr.io.chromosomes import chromosome_keys
from placid_mr.io.files import each
from placid_mr.io.gene_sets import read_gene_sets
from placid_mr.io.variant_effects import DISRUPTED, read_variant_effects

# A change of protein lies within this many base pairs of its gene, even if only the gene's start is given. The longest
# human genes span 2.4 million.
_LONGEST_GENE = 2_500_000
_USUAL_MATCH = 0.5  # If a smaller share of a file's names match, it probably has another kind of ID or build.


@dataclass(frozen=True)
class ProteinChanges:
    """Variants that change a protein. Each array is (changes,), and they are in order of their genes."""

    genes: NDArray
    pos: NDArray  # on the gene's chromosome
    disrupts: NDArray  # true for a stop, a frameshift or the like, and false for a change of amino acids


@dataclass(frozen=True, kw_only=True)
class Knowledge:
    """A part that the user did not give is None."""

    protein_changes: ProteinChanges | None = None
    set_names: tuple[str, ...] = ()
    gene_sets: sparse.csr_array | None = None  # (sets, genes) true for the members
    known_edges: sparse.csr_array | None = None  # (genes, genes) true at [source, target]
    likely_regulators: NDArray | None = None  # (genes,) mask

    @classmethod
    def read(cls, inputs: Inputs, genes: pd.DataFrame, journal: Journal) -> "Knowledge":
        """Read the four options. `genes` has the columns gene_id, label, chrom, start and end."""
        set_names, gene_sets = _gene_sets(each(inputs.gene_sets), genes, journal)
        return cls(
            protein_changes=_protein_changes(each(inputs.variant_effects), genes, journal),
            set_names=set_names,
            gene_sets=gene_sets,
            known_edges=_known_edges(each(inputs.known_edges), genes, journal),
            likely_regulators=_likely_regulators(inputs.likely_regulators, genes, journal),
        )

    def arrays(self) -> Iterator[Any]:
        """Yield all that it holds, for a fingerprint."""
        yield from vars(self.protein_changes).values() if self.protein_changes else ()
        yield self.set_names
        for matrix in (self.gene_sets, self.known_edges):
            yield from () if matrix is None else matrix.nonzero()
        yield self.likely_regulators


def _report(names: Sequence[str], indexes: NDArray, genes: pd.DataFrame, *, where: str, journal: Journal) -> None:
    """Say how many of a file's names mean a gene. Refuse the file if none does."""
    if not any(names):
        raise InputError(f"{where} names no gene. Give each row a gene's ID or symbol.")
    is_matched = dict(zip(names, (indexes >= 0).tolist(), strict=True))
    unmatched = [name for name, matched in is_matched.items() if not matched]
    matched = len(is_matched) - len(unmatched)
    if not matched:
        raise InputError(
            f"{where}: none of its genes ({some(unmatched, most=3)}) is in the expression or --genes, which have "
            f"{some(genes['gene_id'].head(2))}. Use the same kind of gene ID, or give --genes with symbols."
        )
    text = f"{where}: {matched:,} of {counted(len(is_matched), 'gene name')} matched"
    text += f"; not {some(unmatched, most=3)}." if unmatched else "."
    if matched < _USUAL_MATCH * min(len(is_matched), len(genes)):
        journal.warn(text)
    else:
        journal.note(text)


def _matched(names: list[str], genes: pd.DataFrame, where: str, journal: Journal) -> NDArray:
    """Return the gene that each name means, or −1, and say how many matched."""
    codes, distinct = pd.factorize(np.array(names, object))
    indexes = lists.gene_indexes(distinct.tolist(), genes, where, journal)
    _report(distinct.tolist(), indexes, genes, where=where, journal=journal)
    return indexes[codes]


def _mask_matrix(rows: NDArray, columns: NDArray, shape: tuple[int, int]) -> sparse.csr_array:
    is_known = (rows >= 0) & (columns >= 0)
    return sparse.csr_array((np.ones(is_known.sum(), bool), (rows[is_known], columns[is_known])), shape=shape)


def _changes_in_file(source: Any, genes: pd.DataFrame, journal: Journal) -> pd.DataFrame:
    """Return one file's changes of protein, in the columns gene, pos and severity."""
    effects = read_variant_effects(source, journal)
    changes = effects.changes
    where = effects.where
    if changes.empty:
        journal.warn(f"{where}: none of its {counted(effects.read, 'consequence')} changes a protein.")
        return changes

    ids = changes["gene"].tolist()
    symbols = changes["symbol"].tolist()
    by_id = lists.gene_indexes(ids, genes) >= 0
    names = [gene if found or not symbol else symbol for gene, symbol, found in zip(ids, symbols, by_id, strict=True)]
    changes = changes.assign(gene=_matched(names, genes, where, journal))
    changes = changes[changes["gene"] >= 0]

    own_keys, gene_keys = chromosome_keys(set(changes["chrom"]), set(genes["chrom"]))
    of_gene = genes.iloc[changes["gene"]]
    pos = changes["pos"].to_numpy()
    is_at_gene = (
        (changes["chrom"].map(own_keys).to_numpy() == of_gene["chrom"].map(gene_keys).to_numpy())
        & (pos >= of_gene["start"].to_numpy() - _LONGEST_GENE)
        & (pos <= of_gene["end"].to_numpy() + _LONGEST_GENE)
    )
    journal.note(
        f"{where}: {is_at_gene.sum():,} of {counted(effects.read, 'consequence')} change a placed gene's protein."
    )
    if not is_at_gene.all():
        tell = journal.warn if is_at_gene.mean() < _USUAL_MATCH else journal.note
        tell(
            f"{where}: {counted(int((~is_at_gene).sum()), 'change')} of protein left out, as a position is missing or "
            "the gene lies elsewhere. Both files must have the same genome build."
        )
    return changes[is_at_gene]


def _protein_changes(sources: list[Any], genes: pd.DataFrame, journal: Journal) -> ProteinChanges | None:
    if not sources:
        return None
    changes = pd.concat([_changes_in_file(source, genes, journal) for source in sources])
    worst = changes.groupby(["gene", "pos"], as_index=False)["severity"].max()
    return ProteinChanges(
        genes=worst["gene"].to_numpy(int),
        pos=worst["pos"].to_numpy(float),
        disrupts=worst["severity"].to_numpy() == DISRUPTED,
    )


def _gene_sets(
    sources: list[Any], genes: pd.DataFrame, journal: Journal
) -> tuple[tuple[str, ...], sparse.csr_array | None]:
    """Return the names of the sets of all files, and their members. A name that an earlier file has gets a number."""
    names: dict[str, None] = {}
    matrices = []
    for number, source in enumerate(sources, start=1):
        sets = read_gene_sets(source, journal)
        members = _matched([gene for own in sets.members.values() for gene in own], genes, sets.where, journal)
        set_of_member = np.repeat(np.arange(len(sets.members)), [len(own) for own in sets.members.values()])
        matrices.append(_mask_matrix(set_of_member, members, shape=(len(sets.members), len(genes))))
        names.update(dict.fromkeys([f"{name}#{number}" if name in names else name for name in sets.members]))
    return tuple(names), sparse.csr_array(sparse.vstack(matrices)) if matrices else None


def _known_edges(sources: list[Any], genes: pd.DataFrame, journal: Journal) -> sparse.csr_array | None:
    if not sources:
        return None
    if all(isinstance(source, tuple | list) and all(isinstance(name, str) for name in source) for source in sources):
        sources = [sources]  # From Python, a list of pairs is one table.
    pairs = []
    for source in sources:
        where, first_names, second_names = lists.directed_pair_names(source, "known_edges", genes, journal)
        listed = _matched(first_names + second_names, genes, where, journal).reshape(2, -1)
        usable = int((listed >= 0).all(axis=0).sum())
        tell = journal.note if usable else journal.warn
        tell(f"{where}: {usable:,} of {counted(len(first_names), 'edge')} join two known genes.")
        pairs.append(listed)
    regulators, targets = np.hstack(pairs)
    return _mask_matrix(regulators, targets, shape=(len(genes), len(genes)))


def _likely_regulators(source: Any, genes: pd.DataFrame, journal: Journal) -> NDArray | None:
    if source is None:
        return None
    where, names = lists.gene_names(source, "likely_regulators", genes, journal)
    return np.isin(np.arange(len(genes)), _matched(names, genes, where, journal))
