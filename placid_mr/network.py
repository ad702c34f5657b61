"""The public result classes: the labelled tables, able to write, draw and load themselves."""

import json
import os
import shutil
from functools import partial
from typing import TYPE_CHECKING

from placid_mr.errors import InputError
from placid_mr.export.atomic import RECORD, folder_path, whole_result
from placid_mr.export.folder import FOLDER_KEYS, FORMAT_VERSION, SUMSTATS, write_result
from placid_mr.export.tsv import read_table
from placid_mr.results import columns
from placid_mr.results.network import ComparisonTables, NetworkTables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Network(NetworkTables):
    """A directed gene network, as `run`, `placid` and `load` return it.

    `edges`, `genes`, `instruments` and `evidence` are DataFrames with the columns of the TSV files.
    So are `loci`, `locus_edges`, `signals` and `explanations`, which are empty where no locus was weighed.
    `samples` has every sample of a run, and `suggested_sample_map` is None unless mix-ups were found.
    `provenance` is the record in run.json. `groups` maps each group's name to its own network.
    """

    def write(self, out: str | os.PathLike[str]) -> None:
        """Write the result folder, whole or not at all."""
        write_result(self, out)

    def plot(self, *, most_edges: int = 300, ax: "Axes | None" = None) -> "Axes":
        """Draw the best significant edges."""
        from placid_mr.export.plots import plot_network

        return plot_network(self, most_edges, ax)

    def plot_edge(self, source: str, target: str, *, ax: "Axes | None" = None) -> "Axes":
        """A forest plot of each instrument's own estimate of one effect."""
        from placid_mr.export.plots import plot_edge

        return plot_edge(self, source, target, ax)

    def plot_locus(self, locus: str, target: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Why a locus edge got its gene, or none: the associations along the locus, and each explanation's evidence.

        `locus` is a name from `loci`, or a gene at the locus. `target` defaults to the locus's most significant, or
        the one that the gene explains best. The panels share out the space of `ax`, and the target's is returned.
        """
        from placid_mr.export.locus_plot import plot_locus

        return plot_locus(self, locus, target, ax)

    def plot_partial_residuals(self, gene: str, variant: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """A gene against one instrument, by default its first, after its parents and other instruments."""
        from placid_mr.export.plots import plot_partial_residuals

        return plot_partial_residuals(self, gene, variant, ax)


class Comparison(ComparisonTables):
    """Two groups compared. `differences` is a DataFrame with the columns of differences.tsv."""

    def write(self, out: str | os.PathLike[str]) -> None:
        """Write the result folder, whole or not at all."""
        write_result(self, out)


def load(folder: str | os.PathLike[str]) -> Network | Comparison:
    """Open a result folder: a Network, or a Comparison if `compare` wrote it."""
    path = whole_result(folder_path(folder))
    try:
        record = json.loads((path / RECORD).read_text(encoding="utf-8"))
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} has format {record['format_version']}, from a newer placid-mr. Upgrade to open it."
            )
        tables = {
            s.name: read_table(s, path, record["tables"][s.name], record["format_version"])
            for s in columns.TABLES
            if s.name in record["tables"]
        }
        provenance = {name: value for name, value in record.items() if name not in FOLDER_KEYS}
        if "differences" in tables:
            return Comparison(provenance=provenance, **tables)
        groups = {name: load_network(path / place) for name, place in record["groups"].items()}
        copy = partial(shutil.copyfile, path.resolve() / SUMSTATS) if (path / SUMSTATS).exists() else None
        return Network(provenance=provenance, groups=groups, _write_sumstats=copy, **tables)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder} is not a result folder: its {RECORD} is missing or damaged ({error}). "
            "Give the folder that --out named."
        ) from error


def load_network(folder: str | os.PathLike[str]) -> Network:
    if not isinstance(network := load(folder), Network):
        raise InputError(f"{folder} holds a comparison, not a network. Give a folder that run wrote.")
    return network
