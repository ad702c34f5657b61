"""Read gene sets from GMT, the format of MSigDB: a name, a description, and then the genes, with tabs between."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.io.files import existing_file, is_path, text_lines

_FIRST_GENE = 2  # The name and the description come before it.


@dataclass(frozen=True)
class GeneSets:
    where: str  # the name of the source in messages
    members: dict[str, list[str]]  # the genes of each set, by its name


def read_gene_sets(source: Any, journal: Journal) -> GeneSets:
    """Read a GMT file, or take a dict from each set's name to its genes."""
    if isinstance(source, Mapping):
        given = {
            str(name): [genes] if isinstance(genes, str) else list(map(str, genes)) for name, genes in source.items()
        }
        return GeneSets(where="gene_sets", members=given)
    if not is_path(source):
        raise InputError(f"gene_sets is a {type(source).__name__}. Give a GMT file, or a dict from names to genes.")

    path = existing_file(source)
    members: dict[str, list[str]] = {}
    for number, line in text_lines(path, journal):
        if line.startswith("#"):
            continue
        cells = [cell.strip().strip('"') for cell in line.split("\t")]
        if len(cells) < _FIRST_GENE or not cells[0]:
            raise InputError(
                f"{path}, line {number} is not GMT. Expected a name, a description and genes, with tabs between."
            )
        if cells[0] in members:
            journal.note(f"{path}: the lines that share a set's name were joined.")
        # Enrichr's libraries give each gene a weight, after a comma.
        genes = [cell.partition(",")[0] for cell in cells[_FIRST_GENE:] if cell]
        members.setdefault(cells[0], []).extend(genes)
    if not any(members.values()):
        raise InputError(
            f"{path} has no set with a gene. Expected GMT: a name, a description and the genes, with tabs between."
        )
    return GeneSets(where=str(path), members=members)
