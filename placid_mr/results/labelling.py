"""From a fit on row numbers to a network with names, reasons and a record of how it was made."""

import math
import platform
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr._version import __version__
from placid_mr.checks.cross_mapping import SimilarGenes
from placid_mr.checks.fit import check_inflation, other_peaks, warn_of_fit, warn_of_other_peaks
from placid_mr.core.journal import Journal
from placid_mr.core.scales import LOG_ODDS, RISK
from placid_mr.core.settings import MethodSettings
from placid_mr.loci.weighing import Weighing
from placid_mr.method.anchors import NO_GENE
from placid_mr.method.results import LISTED_PROBABILITY, Estimate, Fit, PairResult, Problem
from placid_mr.method.strength import first_stage
from placid_mr.results.locus_tables import LocusLabels, LocusTables
from placid_mr.results.network import Network
from placid_mr.stats.tails import p_from_log
from placid_mr.tables import columns
from placid_mr.tables.result import INDIVIDUALS, SUMMARIES, Individuals
from placid_mr.tables.spec import records

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "networkx", "bed-reader")
_NO_INSTRUMENT = "no instrument acts on it before any other gene"


@dataclass(frozen=True)
class Labels:
    genes: pd.DataFrame  # every input gene: gene_id, label, kind, scale, chrom, start, end, and `reason` if left out
    used: NDArray  # rows of `genes` for the rows of the panel
    instruments: pd.DataFrame  # variant_id, chrom, pos, alleles, maf, anchor; and a scan's statistics, if any
    locus_genes: Sequence[Sequence[int]]  # for each instrument
    notes: Mapping[int, str]  # gene → why it may have no instrument
    inputs: Mapping[str, Any]
    loci: LocusLabels | None = None
    listed: bool = False  # whether the user chose the instruments
    similar: SimilarGenes | None = None
    cis_window: int = 0


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"placid-mr": __version__, "python": platform.python_version(), **libraries}


class Labeller:
    def __init__(
        self,
        fit: Fit,
        labels: Labels,
        settings: MethodSettings,
        journal: Journal,
        problem: Problem | None,
        weighing: Weighing | None = None,
    ) -> None:
        """problem: None for summary statistics."""
        self.fit, self.labels, self.settings, self.journal = fit, labels, settings, journal
        self.problem, self.weighing = problem, weighing or Weighing()
        self._other_peaks = other_peaks(
            fit, self.weighing, np.flatnonzero(labels.genes["kind"].iloc[labels.used] == "trait")
        )
        self.ids, self.symbols = (labels.genes[name].iloc[labels.used].tolist() for name in ("gene_id", "label"))
        self.variant_ids = labels.instruments["variant_id"].tolist()
        self.locus = {
            gene: list(dict.fromkeys(other for index in own for other in labels.locus_genes[index] if other != gene))
            for gene, own in fit.instruments_of.items()
        }

    def _names(self, genes: Collection[int]) -> str:
        return ",".join(self.ids[gene] for gene in genes)

    def _has_a_distant_instrument(self, gene: int) -> bool:
        """The paper's method ignores anchors, so a gene can get the eQTL of one that lies elsewhere."""
        table, loci = self.labels.instruments, self.labels.loci
        for index in self.fit.instruments_of.get(gene, ()):
            if table["anchor"].iat[index] in (gene, NO_GENE) or gene in self.labels.locus_genes[index]:
                continue
            if loci is None or not loci.genome.is_near(gene, table["variant"].iat[index], self.labels.cis_window):
                return True
        return False

    def _log_odds_per_unit(self) -> dict[str, float]:
        """For each disease, what turns an effect into a log odds ratio.

        A logistic curve has the slope p(1 − p), and the mean of that is a yes/no trait's variance after the covariates.
        """
        factors, samples = {}, self.problem and self.problem.trait_samples
        for node, scale in enumerate(self.labels.genes["scale"].iloc[self.labels.used]):
            if scale == LOG_ODDS:
                factors[self.ids[node]] = 1.0
            elif scale == RISK and samples and samples.having(node):
                factors[self.ids[node]] = 1 / samples.variance(node)
        return factors

    def _with_odds_ratios(self, edges: pd.DataFrame) -> pd.DataFrame:
        per_unit = edges["target"].map(self._log_odds_per_unit()).astype(float)
        with np.errstate(over="ignore"):
            return edges.assign(
                odds_ratio=np.exp(edges["effect"] * per_unit),
                odds_ratio_low=np.exp(edges["ci_low"] * per_unit),
                odds_ratio_high=np.exp(edges["ci_high"] * per_unit),
            )

    def pair_row(self, pair: PairResult) -> dict[str, Any]:
        """The columns that name a pair and qualify it."""
        instruments, key = len(self.fit.instruments_of.get(pair.source, ())), (pair.source, pair.target)
        weighed = key in self.weighing.rival
        shared = self.weighing.rival[key] >= columns.LIVE_RIVAL if weighed else bool(self.locus.get(pair.source))
        raised = {
            "single_instrument": instruments == 1,
            "shared_locus": shared,
            "not_colocalised": key in self._other_peaks,
            "distant_instrument": self.settings.method == "paper" and self._has_a_distant_instrument(pair.source),
        }
        return {
            "source": self.ids[pair.source],
            "target": self.ids[pair.target],
            "source_label": self.symbols[pair.source],
            "target_label": self.symbols[pair.target],
            "n_instruments": instruments,
            "mediators": self._names(pair.mediators),
            "flags": ",".join(flag for flag in columns.FLAGS if flag in pair.flags or raised.get(flag)),
        }

    def _without_instruments(self) -> list[PairResult]:
        """Probable pairs whose source lost its instruments in the clumping, so that nothing can be estimated."""
        return [
            PairResult(source, target, "none", Estimate(), Estimate(), [])
            for source, target in self.weighing.probability.above(LISTED_PROBABILITY)
            if source not in self.fit.instruments_of
        ]

    def _edges(self, pairs: Sequence[PairResult], loci: Sequence[str]) -> pd.DataFrame:
        fdr, weighing = self.settings.fdr, self.weighing
        edges = columns.EDGES.frame(
            self.pair_row(pair)
            | vars(pair.estimate)
            | {"q_value": pair.q_value, "significant": pair.q_value <= fdr}
            | {"test": pair.test, "heterogeneity_p": pair.heterogeneity_p}
            | {
                "locus": loci[weighing.locus_of[key]]
                if (key := (pair.source, pair.target)) in weighing.locus_of
                else ""
            }
            | {"probability": weighing.probability.get(key, math.nan)}
            for pair in pairs
        )
        return self._with_odds_ratios(edges)

    def _evidence(self, pairs: Sequence[PairResult]) -> pd.DataFrame:
        return columns.EVIDENCE.frame(
            {"source": self.ids[pair.source], "target": self.ids[pair.target], "variant_id": self.variant_ids[index]}
            | vars(estimate)
            for pair in pairs
            for index, estimate in pair.by_instrument.items()
        )

    def _genes(self, edges: pd.DataFrame) -> pd.DataFrame:
        significant = edges[edges["significant"]]
        into, out_of = Counter(significant["target"]), Counter(significant["source"])
        place = dict(zip(self.labels.used.tolist(), range(len(self.ids)), strict=True))
        rows = records(self.labels.genes)
        for number, row in enumerate(rows):
            gene = -1 if row["reason"] else place[number]
            own = self.fit.instruments_of.get(gene, [])
            if gene >= 0:
                row["reason"] = "" if own else self.labels.notes.get(gene, _NO_INSTRUMENT)
            row.update(
                role="regulator" if own else "target_only" if gene >= 0 else "dropped",
                n_instruments=len(own),
                locus_genes=self._names(self.locus.get(gene, [])),
                in_degree=into[row["gene_id"]],
                out_degree=out_of[row["gene_id"]],
                min_detectable_effect=self.fit.detectable_effect.get(gene, math.nan),
            )
        return columns.GENES.frame(rows)

    def _instruments(self) -> pd.DataFrame:
        problem, settings = self.problem, self.settings
        known, rows = records(self.labels.instruments), []
        for gene, own in sorted(self.fit.instruments_of.items()):
            for index in own:
                row = known[index] | {"gene_id": self.ids[gene]}
                row["anchored"] = settings.method == "robust" and row["anchor"] == gene
                if problem is None or ("log_p" in row and row["gene"] == gene and gene not in problem.traits):
                    row["p_value"] = float(p_from_log(row["log_p"]))
                else:
                    subset = problem.trait_samples and problem.trait_samples.having(gene)
                    phenotypes, samples = (
                        (subset.phenotypes, subset.members) if subset else (problem.phenotypes, slice(None))
                    )
                    statistics = first_stage(phenotypes, problem.instruments[index, samples], gene, settings.degree)
                    row["effect"], row["f_statistic"], row["p_value"] = statistics
                rows.append(row)
        return columns.INSTRUMENTS.frame(rows)

    def network_of(self, expression: NDArray, covariates: NDArray, members: NDArray | None = None) -> Network:
        """With the individuals' data, for plots. members: the columns of the expression, if the fit is of one group."""
        assert self.problem is not None
        self.journal.count(samples_used=self.problem.phenotypes.n)
        genes = dict(zip(self.ids, expression, strict=True))
        instruments = dict(zip(self.variant_ids, self.problem.instruments, strict=True))
        return replace(self.network(), _individuals=Individuals(genes, instruments, covariates, members))

    def network(self) -> Network:
        fit, journal = self.fit, self.journal
        pairs = fit.pairs + self._without_instruments()
        pairs.sort(key=lambda p: (p.q_value, p.estimate.p_value, self.ids[p.source], self.ids[p.target]))
        loci = self.labels.loci and LocusTables(self.labels.loci, self.weighing, self.ids, self.symbols)
        edges, instruments = self._edges(pairs, loci.names if loci else []), self._instruments()
        warn_of_fit(fit, self.settings, journal, edges, instruments if self.labels.listed else None)
        check_inflation(fit, journal, from_summaries=self.problem is None)
        if self.labels.loci:
            warn_of_other_peaks(self._other_peaks, self.symbols, self.labels.loci.variants, journal)
        tables = loci.tables(pairs, self.settings.fdr, journal) if loci else {}
        if self.labels.similar:
            self.labels.similar.flag(edges, tables, journal)
        significant = edges[edges["significant"]]
        journal.count(
            instruments=len(instruments),
            regulators=len(fit.instruments_of),
            pairs_tested=fit.pairs_tested,
            pairs_estimated=len(fit.pairs),
            edges=len(significant),
            edges_on_one_instrument=significant["flags"].str.contains("single_instrument").sum(),
            hidden_factors=fit.hidden_factors,
        )
        provenance = {
            "versions": versions(),
            "analysed": INDIVIDUALS if self.problem else SUMMARIES,
            "settings": asdict(self.settings),
            "inputs": dict(self.labels.inputs),
            "counts": dict(journal.counts),
            "inflation_factor": None if math.isnan(fit.inflation) else fit.inflation,
            "health": dict(journal.health),
            "warnings": list(journal.warnings),
            "notes": list(journal.notes),
            "screen_qq": np.round(fit.qq_points, 3).tolist(),
        }
        genes, evidence = self._genes(edges), self._evidence(pairs)
        return Network(edges, genes, instruments, evidence, provenance, **tables)
