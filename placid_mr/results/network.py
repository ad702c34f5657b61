"""The public result classes: the labelled tables, able to write, draw and load themselves."""

import json
import os
from typing import TYPE_CHECKING

from placid_mr.core.errors import InputError
from placid_mr.export.atomic import RECORD, folder_path, whole_result
from placid_mr.export.folder import FOLDER_KEYS, FORMAT_VERSION, SUMSTATS, write_result
from placid_mr.export.held import HeldFile
from placid_mr.export.tsv import read_table
from placid_mr.tables import columns
from placid_mr.tables.result import ComparisonTables, NetworkTables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Network(NetworkTables):
    """A directed gene network, as `run`, `placid` and `load` return it.

    Attributes
    ----------
    edges, genes, instruments, evidence : DataFrame
        With the columns of the TSV files.
    loci, locus_edges, signals, explanations, locus_variants, locus_profiles : DataFrame
        The same. They are empty where no locus was weighed.
    samples : DataFrame
        Every sample of a run.
    suggested_sample_map : DataFrame or None
        To review and give as `sample_map`, if mix-ups were found.
    provenance : dict
        The record in run.json.
    groups : dict
        From each group's name to its own network, which also has `comparable`.

    Examples
    --------
    >>> network = placid_mr.load("results")
    >>> network.to_networkx().number_of_edges() == int(network.edges["significant"].sum()) > 0
    True
    >>> best = network.edges.iloc[0]
    >>> network.plot_edge(best["source"], best["target"]).figure.savefig("edge.png")
    """

    def write(self, out: str | os.PathLike[str]) -> None:
        """Write the result folder, whole or not at all.

        Parameters
        ----------
        out : path
            A new folder, or one that holds an earlier result.
        """
        write_result(self, out)

    def plot(self, *, most_edges: int = 300, ax: "Axes | None" = None) -> "Axes":
        """Draw the best significant edges.

        Parameters
        ----------
        most_edges : int
            How many at most.
        ax : Axes, optional
            By default, those of a new figure.

        Returns
        -------
        Axes
        """
        from placid_mr.export.plots import plot_network

        return plot_network(self, most_edges, ax)

    def plot_edge(self, source: str, target: str, *, ax: "Axes | None" = None) -> "Axes":
        """A forest plot of each instrument's own estimate of one effect.

        Parameters
        ----------
        source, target : str
            The IDs or symbols of a pair in `edges`.
        ax : Axes, optional
            By default, those of a new figure.

        Returns
        -------
        Axes
        """
        from placid_mr.export.plots import plot_edge

        return plot_edge(self, source, target, ax)

    def plot_locus(self, locus: str, target: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Why a locus edge got its gene, or none: the associations along the locus, and each explanation's evidence.

        Parameters
        ----------
        locus : str
            A name from `loci`, or a gene at the locus.
        target : str, optional
            By default the locus's most significant, or the one that the gene explains best.
        ax : Axes, optional
            The panels share out its space.

        Returns
        -------
        Axes
            The target's panel.
        """
        from placid_mr.export.locus_plot import plot_locus

        return plot_locus(self, locus, target, ax)

    def plot_partial_residuals(self, gene: str, variant: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """A gene against one instrument, after its parents and other instruments.

        This needs the individuals' data, which a loaded network lacks.

        Parameters
        ----------
        gene : str
            An ID or symbol.
        variant : str, optional
            By default, the gene's first instrument.
        ax : Axes, optional
            By default, those of a new figure.

        Returns
        -------
        Axes
        """
        from placid_mr.export.plots import plot_partial_residuals

        return plot_partial_residuals(self, gene, variant, ax)


class Comparison(ComparisonTables):
    """Two groups compared, as `compare` returns them.

    Attributes
    ----------
    differences, genes : DataFrame
        With the columns of the TSV files.
    provenance : dict
        The record in run.json.
    """

    def write(self, out: str | os.PathLike[str]) -> None:
        """Write the result folder, whole or not at all.

        Parameters
        ----------
        out : path
            A new folder, or one that holds an earlier comparison.
        """
        write_result(self, out)


def load(folder: str | os.PathLike[str]) -> Network | Comparison:
    """Open a result folder of this or any earlier release.

    Parameters
    ----------
    folder : path
        The folder that `--out` named.

    Returns
    -------
    Network or Comparison
        The second if `compare` wrote it.

    Raises
    ------
    InputError
        If the folder is damaged, or from a later release.

    Examples
    --------
    >>> placid_mr.load("results").provenance["counts"]["samples_used"]
    600
    """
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
        copy = HeldFile(path.resolve() / SUMSTATS).copy_to if (path / SUMSTATS).exists() else None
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
