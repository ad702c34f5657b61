"""Which gene or locus of a result a user means by a name."""

import pandas as pd

from placid_mr.core.errors import InputError, nearest, some
from placid_mr.core.journal import Journal
from placid_mr.io.ids import match_genes
from placid_mr.tables.result import NetworkTables

_NAMES = ["gene_id", "label"]


def all_genes(network: NetworkTables) -> pd.DataFrame:
    """Return the ID and symbol of each gene and trait, and then of each candidate that was not measured."""
    rows = network.genes[_NAMES].to_numpy(object).tolist() + network.candidates[_NAMES].to_numpy(object).tolist()
    return pd.DataFrame(rows, columns=_NAMES, dtype=object).drop_duplicates("gene_id", ignore_index=True)


def _genes_called(name: str, network: NetworkTables, genes: pd.DataFrame) -> list[str]:
    """Return the IDs that a name fits best: as an ID, as a symbol, and then either without regard to letter case."""
    ids = genes["gene_id"]
    [loose_row] = match_genes([name], ids.tolist(), where="", journal=Journal())
    fits = [
        ids == name,
        (genes["label"] == name) & ids.isin(network.genes["gene_id"]),  # A measured gene has the first claim.
        genes["label"] == name,
        genes.index == loose_row,
        genes["label"].str.casefold() == name.casefold(),
    ]
    return next((ids[is_fit].tolist() for is_fit in fits if is_fit.any()), [])


def find_gene(network: NetworkTables, name: object, *, or_locus: bool = False) -> str:
    """Return the ID of the one gene or trait that has a name. With `or_locus`, that of a locus will do as well."""
    name = str(name)
    loci = network.loci["locus"].tolist() if or_locus else []
    if name in loci:
        return name
    genes = all_genes(network)
    found = _genes_called(name, network, genes)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"No one gene is called {name!r}: it is the symbol of {some(found)}. Give one of those.")

    close = nearest(name, [*genes["gene_id"], *genes["label"], *loci])
    advice = f"The nearest names are {some(close)}." if close else "genes.tsv lists the names."
    if loci and not close:
        advice += f" The loci are {some(loci, most=3)}."
    raise InputError(f"No {'locus or gene' if or_locus else 'gene'} is called {name!r}. {advice}")


def rows_of_pair(table: pd.DataFrame, source: str, target: str) -> pd.DataFrame:
    return table[(table["source"] == source) & (table["target"] == target)]
