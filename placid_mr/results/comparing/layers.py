"""Two layers of one run, compared with allowance for the people whom they share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.scales import SD
from placid_mr.results.comparing.effects import first_reason, found_in, is_replicated, with_tests
from placid_mr.results.comparing.loci import variant_tests
from placid_mr.results.network import Network
from placid_mr.tables.cause_columns import NAMED
from placid_mr.tables.columns import GENES
from placid_mr.tables.comparison_columns import CAUSE_DIFFERENCES, DIFFERENCES, LOCUS_DIFFERENCES
from placid_mr.tables.result import SUMMARIES
from placid_mr.tables.symbols import with_symbols

_PAIR = ["source", "target"]
_OF_EACH = ("effect", "se", "p_value", "layer")


def _checked_names(network: Network, given: Any, where: str) -> list[str]:
    known = network._layer_names()
    if not known:
        raise InputError(f"{where} has no layers. Run it with --expression NAME=PATH for each.")
    names = [given] if isinstance(given, str) else list(given)
    if len(names) != 2 or names[0] == names[1] or not set(names) <= set(known):
        raise InputError(f"--layers is {some(names)}, but must be two of the layers of {where}: {some(known, 50)}.")
    if network.provenance["analysed"] == SUMMARIES:
        raise InputError(
            f"{where} is from summary statistics, which do not show how the layers' people are paired. Run each layer "
            "by itself, and compare the two results."
        )
    if "group" in network.provenance:
        raise InputError(f"{where} is one group of a run. Give the folder of the whole run.")
    return names


class LayerComparison:
    """Here a source or a target is a gene as a whole, and `a` and `b` are the two layers that the user named."""

    def __init__(self, network: Network, given: Sequence[str], where: str, journal: Journal) -> None:
        self.names = _checked_names(network, given, where)
        self._network = network
        self._nodes = network.genes[network.genes["layer"].isin(self.names)].set_index("gene_id")
        self._paired = self._oriented(network.paired_effects)

        scales = self._nodes.groupby("layer")["scale"].first()[self.names].tolist()
        if scales[0] != scales[1]:
            reason = f"the scales are unlike: {scales[0]} in a, and {scales[1]} in b"
            self._paired["reason"] = first_reason(
                (self._paired["reason"] != "", self._paired["reason"]), (True, reason)
            )
            journal.warn(f"No effect is pooled or tested, as {reason}. Run both layers with the same --transform.")
        elif scales[0] == SD:
            journal.warn(
                "Effects are in each layer's own standard deviations, so they also differ where a gene only varies "
                "more in one. If both layers have the same unit, run them with --transform none or log."
            )

    def _oriented(self, stored: pd.DataFrame) -> pd.DataFrame:
        table = stored[stored["layer_a"].isin(self.names) & stored["layer_b"].isin(self.names)]
        if len(table) and table["layer_a"].iloc[0] != self.names[0]:
            swapped = {f"{name}_{side}": f"{name}_{other}" for name in _OF_EACH for side, other in ("ab", "ba")}
            table = table.rename(columns=swapped)
        return table.reset_index(drop=True)

    def genes(self) -> pd.DataFrame:
        """Return a row for each gene of either layer, as the first of them has it."""
        nodes = self._nodes.sort_values("layer", key=lambda layers: layers != self.names[0], kind="stable")
        nodes = nodes.drop_duplicates("gene")
        labels = nodes["label"].str.rpartition("@")[0]
        return GENES.frame(
            nodes.assign(gene_id=nodes["gene"], label=labels, layer="", gene="", locus_genes="", locus_gene_labels="")
        )

    def _with_findings(self, paired: pd.DataFrame, table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
        """Add some columns of the run's own rows, for each layer. `table` has the source as in `paired`."""
        targets = self._nodes.reindex(table["target"])
        table = table.assign(target=targets["gene"].to_numpy(), layer=targets["layer"].to_numpy())
        for side, name in zip("ab", self.names, strict=True):
            own = table.loc[table["layer"] == name, [*_PAIR, *columns]].drop_duplicates(_PAIR)
            own = own.rename(columns={column: f"{column}_{side}" for column in columns})
            paired = paired.merge(own.astype(dict.fromkeys(_PAIR, paired["source"].dtype)), how="left", on=_PAIR)
        return paired.assign(found_in=found_in(paired))

    def _tested(self, paired: pd.DataFrame, *, n_tests: int, fdr: float) -> pd.DataFrame:
        symbols = self._symbols()
        agrees = (paired["effect_a"] * paired["effect_b"] > 0).to_numpy()
        paired = paired.assign(
            source_label=[symbols.get(gene, gene) for gene in paired["source"]],
            target_label=[symbols.get(gene, gene) for gene in paired["target"]],
            replicated=is_replicated(paired, agrees, fdr),
        )
        return with_tests(paired.sort_values(_PAIR), n_tests=n_tests, fdr=fdr)

    def _symbols(self) -> dict[str, str]:
        tables = (self._network.candidates, self.genes())
        return {gene: label for table in tables for gene, label in zip(table["gene_id"], table["label"], strict=True)}

    @property
    def pairs_tested(self) -> int:
        """The pairs of genes from which the edges were chosen. Each was tested from every layer into every layer."""
        counts = self._network.provenance["counts"]
        return counts["pairs_tested"] // counts["layers"] ** (1 if self._network._is_focused else 2)

    def differences(self, fdr: float, journal: Journal) -> pd.DataFrame:
        edges = self._network.edges
        sources = self._nodes.reindex(edges["source"])
        is_within = sources["layer"].to_numpy() == self._nodes["layer"].reindex(edges["target"]).to_numpy()
        edges = edges.assign(source=sources["gene"].to_numpy())[is_within]
        paired = self._paired[self._paired["finding"] == "edge"]
        paired = self._with_findings(paired, edges, ["significant", "probability"])
        untested = int((paired["reason"] != "").sum())
        if untested:
            journal.warn(f"{counted(untested, 'pair')} not tested. The column reason of differences.tsv says why.")
        table = DIFFERENCES.frame(self._tested(paired, n_tests=self.pairs_tested, fdr=fdr))
        return with_symbols(DIFFERENCES, table, self._symbols())

    def at_loci(self, fdr: float) -> dict[str, pd.DataFrame]:
        """Return locus_differences and cause_differences, by name."""
        network = self._network
        n_tests = variant_tests(network, targets=self._nodes["gene"].nunique())
        paired = self._paired[self._paired["finding"] == "locus edge"]
        paired = paired.assign(
            locus_a=paired["source"], locus_b=paired["source"], pos_a=paired["pos"], pos_b=paired["pos"], r2=1.0
        )
        locus_edges = self._with_findings(
            paired, network.locus_edges.rename(columns={"locus": "source", "source": "gene"}), ["significant"]
        )

        # A cause has the effects of its locus edge, at the locus where it is likeliest.
        causes = network.causes.assign(source=network.causes["gene"])
        found = causes[causes["significant"] & causes["target"].isin(self._nodes.index)]
        found = found.assign(target=self._nodes["gene"].reindex(found["target"]).to_numpy()).drop_duplicates(_PAIR)
        of_loci = paired.drop(columns="source").assign(locus=paired["source"])
        of_causes = found[[*_PAIR, "locus"]].astype(paired["source"].dtype).merge(of_loci, on=["locus", "target"])
        of_causes = self._tested(
            self._with_findings(of_causes, causes, ["significant", "probability"]), n_tests=n_tests, fdr=fdr
        )
        is_named_in_both = (of_causes[["probability_a", "probability_b"]] > NAMED).all(axis=1)
        of_causes["replicated"] = is_named_in_both & (np.sign(of_causes["effect_a"]) == np.sign(of_causes["effect_b"]))
        return {
            LOCUS_DIFFERENCES.name: LOCUS_DIFFERENCES.frame(self._tested(locus_edges, n_tests=n_tests, fdr=fdr)),
            CAUSE_DIFFERENCES.name: CAUSE_DIFFERENCES.frame(of_causes),
        }
