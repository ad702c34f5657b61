"""The two results that are compared: which they are, how their genes match, and whether their effects can be pooled."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.scales import AS_GIVEN, OF_TRANSFORM, RISK
from placid_mr.io import lists
from placid_mr.results.network import Network, load_network
from placid_mr.tables.comparison_findings import LACKS, NOT_ASKED
from placid_mr.tables.names import all_genes
from placid_mr.tables.result import INDIVIDUALS
from placid_mr.tables.symbols import symbols_by_id

GivenResult = Network | str | os.PathLike[str]  # a network, or the folder that holds it

# In units as given, a gene whose standard deviations are this far apart is taken to be on two scales. It is just under
# the 1.44 between natural and binary logarithms.
_MOST_SD_RATIO = 1.4
_DATA_OPTIONS = ("expression", "traits", "sumstats")
_SAME_PEOPLE = "the two share people"


def _two_groups(network: Network, where: str) -> list[Network]:
    groups = network.groups
    if not groups:
        other_way = "name two of its layers with --layers" if network._layer_names() else "run it with --groups"
        raise InputError(f"{where} has no groups. Give a second run to compare it with, or {other_way}.")
    if len(groups) > 2:
        raise InputError(f"{where} has {len(groups)} groups ({some(groups)}). Give the two to compare, from groups/.")
    return list(groups.values())


def _names_of_runs(given: list[GivenResult]) -> list[str]:
    """Return the names of two folders, or their paths if the names are the same."""
    if any(isinstance(result, Network) for result in given):
        return ["the first run", "the second run"]
    paths = [Path(str(result)) for result in given]
    names = [path.resolve().name for path in paths]
    return names if names[0] != names[1] else list(map(str, paths))


def _ids_in_first(first: Network, second: Network) -> dict[str, str]:
    """Return the first's ID for each of the second's genes that it has too, by ID or else by symbol."""
    known = all_genes(first)
    wanted = all_genes(second)
    rows = lists.gene_indexes(wanted["gene_id"].tolist(), known)
    has_own_symbol = ~wanted["label"].duplicated(keep=False).to_numpy()
    by_symbol = lists.gene_indexes(wanted["label"].tolist(), known)
    rows = np.where((rows < 0) & has_own_symbol & ~np.isin(by_symbol, rows), by_symbol, rows)
    is_matched = (rows >= 0) & ~pd.Series(rows).duplicated(keep=False).to_numpy()
    return dict(zip(wanted["gene_id"][is_matched], known["gene_id"].iloc[rows[is_matched]], strict=True))


def _check_layers(a: Network, b: Network, names: list[str], journal: Journal) -> None:
    """Refuse two runs whose genes lie in different layers, and warn of a layer that only one has."""
    of_a, of_b = a._layer_names(), b._layer_names()
    if set(of_a) == set(of_b):
        return
    problem = (
        f"A gene is matched only in a layer of the same name. The layers of {names[0]} are: {some(of_a) or 'none'}. "
        f"Those of {names[1]} are: {some(of_b) or 'none'}."
    )
    if set(of_a).isdisjoint(of_b):
        raise InputError(f"{problem} Run one again, with NAME=PATH as in the other.")
    journal.warn(problem)


def _sample_ids(network: Network) -> list[set[str]]:
    """Return the names of each sample that was used. There are none for summaries, a group, or a folder of format 1."""
    used = network.samples[network.samples["used"]].drop_duplicates(["sample_id", "expression_id"])
    rows = used[["sample_id", "expression_id"]].to_numpy(object).tolist()
    return [{name.casefold() for name in names if name} for names in rows]


def _mapped_names(sample_map: Any, ids: list[set[str]], names: list[str]) -> set[str]:
    """Return the first study's names for the people whom a map shows to be in both. `ids` has each study's names."""
    listing = lists.read_sample_map(sample_map, Journal(), ids="a person's ID in each study")
    columns = [[cell.casefold() for cell in column] for column in listing.columns]
    # A study with no list of samples may have any of them.
    is_in = [np.array([[cell in own or not own for cell in column] for column in columns], bool) for own in ids]
    for name, own in zip(names, is_in, strict=True):
        if not own.any():
            raise InputError(
                f"{listing.where} names no sample of {name}. Give two columns, with a person's ID in each study."
            )
    shared = set()
    for first, second in np.argwhere(~np.eye(len(columns), dtype=bool)).tolist():
        shared.update(np.array(columns[first], object)[is_in[0][first] & is_in[1][second]])
    return shared


def _shared_files(first: Network, second: Network) -> list[str]:
    def paths_by_checksum(network: Network) -> dict[str, str]:
        inputs = network.provenance["inputs"]
        return {file["sha256"]: file["path"] for option in _DATA_OPTIONS for file in inputs.get(option, ())}

    of_second = paths_by_checksum(second)
    return [path for checksum, path in paths_by_checksum(first).items() if checksum and checksum in of_second]


def _scales(network: Network) -> pd.DataFrame:
    """Return each gene's scale and standard deviation, by ID. A folder of format 1 has its scale in its settings."""
    genes = network.genes.set_index("gene_id")
    provenance = network.provenance
    from_settings = AS_GIVEN
    if provenance.get("analysed", INDIVIDUALS) == INDIVIDUALS:
        from_settings = OF_TRANSFORM.get(str(provenance["settings"].get("transform")), AS_GIVEN)
    genes = genes[genes["role"] != "dropped"]
    return genes.assign(scale=genes["scale"].replace("", from_settings))[["scale", "sd"]]


@dataclass(frozen=True, kw_only=True)
class Studies:
    a: Network
    b: Network
    names: list[str]
    are_groups: bool  # of one run, so that they have the same scales and no person in common
    id_in_a: dict[str, str]  # for each of b's genes that a has too
    overlap: str  # why the two are not independent, or empty
    unlike_scales: dict[str, str]  # why a gene's two scales are unlike, by its ID in a

    @classmethod
    def of(cls, first: GivenResult, second: GivenResult | None, sample_map: Any, journal: Journal) -> "Studies":
        given = [result for result in (first, second) if result is not None]
        where = " and ".join("the network" if isinstance(result, Network) else str(result) for result in given)
        networks = [result if isinstance(result, Network) else load_network(result) for result in given]
        a, b = networks if len(networks) == 2 else _two_groups(networks[0], where)

        groups = [network.provenance.get("group") for network in (a, b)]
        if groups[0] and groups[1] and groups[0]["study"] == groups[1]["study"]:
            names = [groups[0]["name"], groups[1]["name"]]
            if names[0] == names[1]:
                raise InputError(f"{where} are both group {names[0]}. Give two different groups.")
            if sample_map is not None:
                raise InputError("--sample-map is for two separate runs. The groups of one run share nobody.")
            same_ids = {gene: gene for gene in all_genes(b)["gene_id"]}
            return cls(a=a, b=b, names=names, are_groups=True, id_in_a=same_ids, overlap="", unlike_scales={})

        names = _names_of_runs(given)
        _check_layers(a, b, names, journal)
        id_in_a = _ids_in_first(a, b)
        if not id_in_a:
            raise InputError(
                f"{where} have no gene in common. One has {some(a.genes['gene_id'].head(2))}, and the other "
                f"{some(b.genes['gene_id'].head(2))}. Run both with a --genes that has symbols."
            )
        return cls(
            a=a,
            b=b,
            names=names,
            are_groups=False,
            id_in_a=id_in_a,
            overlap=_overlap(a, b, sample_map, names, journal),
            unlike_scales=_unlike_scales(a, b, id_in_a, journal),
        )

    def renamed(self, of_b: pd.DataFrame, *columns: str) -> pd.DataFrame:
        """Return one of b's tables with a's IDs in some columns. An ID that a has for another gene is marked."""
        taken = set(self.id_in_a.values())

        def id_of(gene: str) -> str:
            return self.id_in_a.get(gene, f"{gene}#b" if gene in taken else gene)

        return of_b.assign(**{column: of_b[column].map(id_of).astype(str) for column in columns})

    @cached_property
    def symbols(self) -> dict[str, str]:
        """Each gene's symbol, from whichever study has one."""
        of_b = symbols_by_id(self.renamed(all_genes(self.b), "gene_id"))
        of_a = symbols_by_id(all_genes(self.a))
        return of_a | of_b | {gene: symbol for gene, symbol in of_a.items() if symbol != gene}

    def labels_of(self, genes: pd.Series) -> list[str]:
        return [self.symbols.get(gene, gene) for gene in genes]

    @cached_property
    def traits(self) -> set[str]:
        tables = (self.a.genes, self.renamed(self.b.genes, "gene_id"))
        return {trait for genes in tables for trait in genes.loc[genes["kind"] == "trait", "gene_id"]}

    def not_asked(self, side: str, genes: pd.DataFrame) -> tuple[NDArray, str]:
        """Return a mask of the rows that a focused run did not look at, and that reason.

        `genes` has the column target, and may have source.
        """
        network = self.a if side == "a" else self.b
        is_left_out = np.zeros(len(genes), bool)
        if network._is_focused:
            edges = network.edges
            if network._layer_names():  # A cause's source is a whole gene.
                whole_genes = edges["source"].map(network.genes.set_index("gene_id")["gene"])
                edges = pd.concat([edges, edges.assign(source=whole_genes).dropna(subset="source")])
            if side == "b":
                edges = self.renamed(edges, *genes.columns)
            is_left_out = ~pd.MultiIndex.from_frame(genes).isin(pd.MultiIndex.from_frame(edges[genes.columns]))
        return is_left_out, f"{side} {NOT_ASKED}"

    def lacks(self, side: str, genes: pd.Series) -> tuple[NDArray, str]:
        """Return a mask of the genes whose levels one study did not use, and that reason, with the column's name."""
        own = self.a.genes if side == "a" else self.renamed(self.b.genes, "gene_id")
        is_in_use = genes.isin(own.loc[own["role"] != "dropped", "gene_id"]).to_numpy()
        return ~is_in_use, f"{side} {LACKS} the {genes.name}"

    def sought_none(self, side: str, table: str, n_rows: int) -> tuple[NDArray, str]:
        """Return a mask that is all true if one study looked for no loci, or no causes, and that reason."""
        counts = (self.a if side == "a" else self.b).provenance["counts"]
        return np.full(n_rows, table not in counts), f"{side} {LACKS} {table}, as it looked for none"

    def why_not_pooled(self, *gene_columns: pd.Series) -> pd.Series:
        """Return why the studies' effects among some genes cannot be pooled, or empty text for each row."""
        reasons = pd.Series(self.overlap, gene_columns[0].index, object)
        for genes in gene_columns:
            reasons = reasons.mask(reasons == "", [self.unlike_scales.get(gene, "") for gene in genes])
        return reasons


def _overlap(a: Network, b: Network, sample_map: Any, names: list[str], journal: Journal) -> str:
    """Return why two runs are not independent, or empty text."""
    samples_a, samples_b = _sample_ids(a), _sample_ids(b)
    ids = [set().union(*samples_a), set().union(*samples_b)]
    shared = ids[0] & ids[1]
    advice = " If they are different people with the same IDs, give one study other IDs." if shared else ""
    if sample_map is not None:
        shared |= _mapped_names(sample_map, ids, names)
    consequence = "So nothing is pooled, no difference is tested, and agreement is no independent replication."
    if shared:
        count = sum(not own.isdisjoint(shared) for own in samples_a)
        journal.warn(f"The two runs share {counted(count, 'sample') if count else 'people'}. {consequence}{advice}")
        return _SAME_PEOPLE
    if samples_a and samples_b:
        return ""
    if files := _shared_files(a, b):
        journal.warn(f"Both runs read {some(files, most=2)}, so they may share people. {consequence}")
        return _SAME_PEOPLE
    journal.warn(
        "One run has no list of its samples, as with summary statistics, so the two are taken to share nobody. If they "
        "do share people, the pooled p-values are too small: say so with --sample-map."
    )
    return ""


def _unlike_scales(a: Network, b: Network, id_in_a: dict[str, str], journal: Journal) -> dict[str, str]:
    of_b = _scales(b)
    of_b = of_b[of_b.index.isin(id_in_a)].rename(index=id_in_a)
    genes = _scales(a).add_suffix("_a").join(of_b.add_suffix("_b"), how="inner")
    label_of = dict(zip(a.genes["gene_id"], a.genes["label"], strict=True))

    is_other_kind = genes["scale_a"] != genes["scale_b"]
    # A risk difference grows with the disease's frequency, so that too must be alike.
    has_free_unit = genes["scale_a"].isin([AS_GIVEN, RISK]) & ~is_other_kind
    ratios = np.maximum(genes["sd_a"] / genes["sd_b"], genes["sd_b"] / genes["sd_a"])
    reasons = {}
    for gene in genes[is_other_kind].itertuples():
        reasons[gene.Index] = f"the scales are unlike: {gene.scale_a} in a, and {gene.scale_b} in b"
    for gene_id in genes.index[has_free_unit & (ratios > _MOST_SD_RATIO)]:
        reasons[gene_id] = f"the scales are unlike: the standard deviations are over {_MOST_SD_RATIO} times apart"

    if reasons:
        commonest = pd.Series(reasons).value_counts().index[0]
        journal.warn(
            f"For {len(reasons):,} of the {len(genes):,} genes and traits that the runs share "
            f"({some(map(label_of.get, reasons), most=3)}), {commonest}. Their effects are neither pooled nor tested "
            "for a difference. Run both with the same --transform and units."
        )
    if (has_free_unit & ratios.isna()).any():
        journal.warn(
            "Some effects are in the units of the input, and are taken to have the same units in both runs. That could "
            "not be checked."
        )
    return reasons
