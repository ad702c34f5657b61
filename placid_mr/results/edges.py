"""The tables with a row for each pair: edges.tsv and evidence.tsv."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from placid_mr.checks.colocalisation import Colocalisation
from placid_mr.core.methods import abilities_of
from placid_mr.core.settings import MethodSettings
from placid_mr.loci.other_peaks import other_peaks
from placid_mr.loci.pairs import Pair
from placid_mr.loci.weighing import Weighing
from placid_mr.method.anchors import NO_GENE
from placid_mr.method.results import LISTED_PROBABILITY, Estimate, Fit, PairResult
from placid_mr.results.labels import Labels
from placid_mr.stats.tails import Z_95
from placid_mr.tables import columns
from placid_mr.tables.flags import FLAGS, LIVE_RIVAL

_NOT_COLOCALISED = 0.2  # This mirrors the usual bar of 0.8 for coloc's H4.
_OF_A_CHECK = ("effect", "ci_low", "ci_high", "p_value")
_NOT_IDENTIFIED = "its instruments have no strength left once its mediators and the other causes are held fixed"


def _check_columns(name: str, estimate: Estimate | None) -> dict[str, float]:
    """Return the columns of a check's estimate. Each is called `name`, with its own word in place of the braces."""
    if estimate is None or math.isnan(estimate.effect):
        return {}
    return {name.format(word): getattr(estimate, word) for word in _OF_A_CHECK}


def _pleiotropy_share(p_values: pd.Series) -> pd.Series:
    """Return the share of the instruments' association with the target that would leave p = 0.05, if it were direct.

    The test of no effect is that of this association, so its z-score shrinks in proportion.
    """
    z = -special.ndtri(p_values / 2)
    return 1 - Z_95 / np.maximum(z, Z_95)


@dataclass(frozen=True, kw_only=True)
class EdgeTables:
    fit: Fit
    weighing: Weighing
    labels: Labels
    settings: MethodSettings

    def ids_of(self, nodes: Collection[int]) -> str:
        return ",".join(self.labels.nodes.ids[node] for node in nodes)

    @cached_property
    def locus_genes(self) -> dict[int, list[int]]:
        """For each regulator, the other genes that lost a candidate to one of its instruments."""
        of_instrument = self.labels.selection.locus_genes
        of_regulator = {}
        for regulator, instruments in self.fit.instruments_of.items():
            genes = [gene for instrument in instruments for gene in of_instrument[instrument]]
            of_regulator[regulator] = [gene for gene in dict.fromkeys(genes) if gene != regulator]
        return of_regulator

    @cached_property
    def other_peaks(self) -> dict[Pair, int]:
        """The pairs whose trait peaks at another variant than the gene's eQTL, strongest first, with that variant."""
        is_trait = self.labels.nodes.is_trait
        into_traits = [pair for pair in self.fit.pairs if is_trait[pair.target]]
        into_traits.sort(key=lambda pair: pair.estimate.p_value)
        return other_peaks([(pair.source, pair.target) for pair in into_traits], self.weighing)

    @cached_property
    def pairs(self) -> list[PairResult]:
        """The pairs that get a row, most significant first."""
        ids = self.labels.nodes.ids
        pairs = self.fit.pairs + self._without_instruments()
        pairs.sort(key=lambda pair: (pair.q_value, pair.estimate.p_value, ids[pair.source], ids[pair.target]))
        return pairs

    def _without_instruments(self) -> list[PairResult]:
        """Return the probable pairs whose source lost its instruments in the clumping, and so have no estimate."""
        if self.labels.asked is not None:
            return []
        return [
            PairResult(source=source, target=target, test="none", estimate=Estimate(), pooled=Estimate(), mediators=[])
            for source, target in self.weighing.probability.above(LISTED_PROBABILITY)
            if source not in self.fit.instruments_of
        ]

    def _has_a_distant_instrument(self, gene: int) -> bool:
        """A method that ignores anchors can give a gene the eQTL of one that lies elsewhere."""
        if abilities_of(self.settings).uses_anchors:
            return False
        selection = self.labels.selection
        loci = self.labels.loci
        for instrument in self.fit.instruments_of.get(gene, ()):
            anchor = selection.table["anchor"].iat[instrument]
            if anchor in (gene, NO_GENE) or gene in selection.locus_genes[instrument]:
                continue
            if loci is None:
                return True
            if not loci.genome.is_near(gene, selection.table["variant"].iat[instrument], self.labels.cis_window):
                return True
        return False

    def _is_own_protein(self, source: int, target: int) -> bool:
        layers = self.labels.nodes.layers
        return layers is not None and source in layers.transcripts_of.get(target, ())

    def _shares_its_locus(self, source: int, target: int) -> bool:
        """Where the pair was weighed, another gene must be a live candidate. Elsewhere a shared eQTL is enough."""
        if self._is_own_protein(source, target):
            return False
        if (source, target) in self.weighing.rival:
            return bool(self.weighing.rival[source, target] >= LIVE_RIVAL)
        return source in self.labels.restored or bool(self.locus_genes.get(source))

    @cached_property
    def _proteins_made(self) -> dict[int, int]:
        """For each RNA that was shown to move its own protein, that protein."""
        significant = (pair for pair in self.fit.pairs if pair.q_value <= self.settings.fdr)
        return {pair.source: pair.target for pair in significant if self._is_own_protein(pair.source, pair.target)}

    def _may_be_another_layer(self, pair: PairResult) -> bool:
        """An RNA may act through its protein, unless that was held fixed."""
        protein = self._proteins_made.get(pair.source)
        if protein is not None and protein not in (pair.target, *pair.mediators):
            return True
        key = (pair.source, pair.target)
        return bool(self.weighing.of_gene.get(key, 0) - self.weighing.probability.get(key, 0) >= LIVE_RIVAL)

    def _has_another_pqtl(self, pair: PairResult) -> bool:
        """Return whether a protein's summary statistics follow its RNA's eQTL, and yet peak elsewhere."""
        found = self.labels.colocalisations.get((pair.source, pair.target))
        if found is None or self.labels.nodes.is_trait[pair.target] or pair.q_value > self.settings.fdr:
            return False
        return found.coloc_probability < _NOT_COLOCALISED

    def _may_fool_the_assay(self, source: int, target: int) -> bool:
        layers = self.labels.nodes.layers
        if layers is None or source not in self.labels.beside_protein_changes:
            return False
        return bool(layers.is_protein[layers.of_node[source]]) or self._is_own_protein(source, target)

    @cached_property
    def _estimate_of(self) -> dict[Pair, Estimate]:
        return {(pair.source, pair.target): pair.estimate for pair in self.fit.pairs + self.fit.reverses}

    def _why_no_estimate(self, pair: PairResult) -> str:
        if pair.test == "none":
            return f"{self.labels.nodes.labels[pair.source]} has no instrument: {self.why_no_instrument(pair.source)}"
        return _NOT_IDENTIFIED if math.isnan(pair.estimate.effect) else ""

    def why_no_instrument(self, node: int) -> str:
        return self.labels.selection.notes.get(node, "no instrument acts on it before any other gene")

    def pair_row(self, pair: PairResult) -> dict[str, Any]:
        """Return the columns that name a pair and qualify it."""
        nodes = self.labels.nodes
        instruments = len(self.fit.instruments_of.get(pair.source, ()))
        is_raised = {
            "single_instrument": instruments == 1,
            "shared_locus": self._shares_its_locus(pair.source, pair.target),
            "other_layer": self._may_be_another_layer(pair),
            "protein_altering": self._may_fool_the_assay(pair.source, pair.target),
            "shared_instrument": pair.source in self.labels.restored,
            "not_colocalised": (pair.source, pair.target) in self.other_peaks or self._has_another_pqtl(pair),
            "distant_instrument": self._has_a_distant_instrument(pair.source),
        }
        flags = [flag for flag in FLAGS if flag in pair.flags or is_raised.get(flag)]
        return {
            "source": nodes.ids[pair.source],
            "target": nodes.ids[pair.target],
            "source_label": nodes.labels[pair.source],
            "target_label": nodes.labels[pair.target],
            "n_instruments": instruments,
            "mediators": self.ids_of(pair.mediators),
            "flags": ",".join(flags),
        }

    def _edge_row(self, pair: PairResult, locus_names: Sequence[str]) -> dict[str, Any]:
        key = (pair.source, pair.target)
        locus = self.weighing.locus_of.get(key)
        return {
            **self.pair_row(pair),
            **vars(pair.estimate),
            "q_value": pair.q_value,
            "significant": pair.q_value <= self.settings.fdr,
            "test": pair.test,
            "heterogeneity_p": pair.heterogeneity_p,
            "locus": "" if locus is None else locus_names[locus],
            "probability": self.weighing.probability.get(key, math.nan),
            **self.labels.colocalisations.get(key, Colocalisation())._asdict(),
            "reason": self._why_no_estimate(pair),
            **_check_columns("total_{}", pair.total),
            **_check_columns("reverse_{}", self._estimate_of.get((pair.target, pair.source))),
        }

    def edges(self, locus_names: Sequence[str]) -> pd.DataFrame:
        edges = columns.EDGES.frame(self._edge_row(pair, locus_names) for pair in self.pairs)
        ids = self.labels.nodes.ids
        of_disease = {ids[disease]: factor for disease, factor in self.labels.log_odds_per_unit.items()}
        log_odds_per_unit = edges["target"].map(of_disease).astype(float)  # NaN for any other target
        strongest = self.labels.first_stages.sort_values("f_statistic", kind="stable").drop_duplicates(
            "node", keep="last"
        )
        eqtl_effect_of = {
            ids[node]: effect for node, effect in zip(strongest["node"], strongest["effect"], strict=True)
        }
        association = (edges["effect"] * edges["source"].map(eqtl_effect_of).astype(float)).abs()
        pleiotropy_share = _pleiotropy_share(edges["p_value"]).where(edges["effect"].notna())
        with np.errstate(over="ignore"):
            return edges.assign(
                pleiotropy_share=pleiotropy_share,
                pleiotropy_per_allele=pleiotropy_share * association,
                odds_ratio=np.exp(edges["effect"] * log_odds_per_unit),
                odds_ratio_low=np.exp(edges["ci_low"] * log_odds_per_unit),
                odds_ratio_high=np.exp(edges["ci_high"] * log_odds_per_unit),
            )

    def evidence(self) -> pd.DataFrame:
        """Return each pair's estimate from each of its instruments alone, and from all but that one."""
        ids = self.labels.nodes.ids
        variant_ids = self.labels.selection.table["variant_id"].tolist()
        rows = []
        for pair in self.pairs:
            for instrument, estimate in pair.by_instrument.items():
                names = {"source": ids[pair.source], "target": ids[pair.target], "variant_id": variant_ids[instrument]}
                left_out = _check_columns("{}_without", pair.without_instrument.get(instrument))
                rows.append(names | vars(estimate) | left_out)
        return columns.EVIDENCE.frame(rows)
