"""From a fit on row numbers to a network with names, reasons and a record of how it was made."""

import math
import platform
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from placid_mr._version import __version__
from placid_mr.errors import counted, some
from placid_mr.method.results import Fit, PairResult
from placid_mr.method.strength import first_stage
from placid_mr.network import Network
from placid_mr.results import columns
from placid_mr.results.network import Individuals
from placid_mr.stats.tails import p_from_log
from placid_mr.workflow.fitting import Fitting

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "networkx", "bed-reader")
_INFLATED = 1.1
_MOST_REAL = 0.15  # Past this share of pairs, signal and structure look alike, so the run warns.
_INFLATION_SPREAD = 2.33  # The standard error of λ, times the root of the number of independent tests.
_CALIBRATED_FROM = 100  # samples
_NO_INSTRUMENT = "no instrument acts on it before any other gene"


@dataclass(frozen=True)
class Labels:
    genes: pd.DataFrame  # every input gene: gene_id, label, chrom, start, end, and `reason` if dropped
    used: NDArray  # rows of `genes` for the rows of the panel
    instruments: pd.DataFrame  # variant_id, chrom, pos, alleles, maf, anchor; and a scan's statistics, if any
    locus_genes: Sequence[Sequence[int]]  # for each instrument
    notes: Mapping[int, str]  # gene → why it may have no instrument
    inputs: Mapping[str, Any]


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"placid-mr": __version__, "python": platform.python_version(), **libraries}


def _tolerable_inflation(fit: Fit) -> float:
    """Chance lifts the median test a little, and so do the pairs that have a real signal."""
    real = min(len(fit.pairs) / fit.pairs_tested, _MOST_REAL)
    expected = special.chdtri(1, (0.5 - real) / (1 - real)) / special.chdtri(1, 0.5)
    return float(expected * (_INFLATED + 3 * _INFLATION_SPREAD / fit.pairs_tested**0.5))


class Labeller:
    def __init__(self, fitting: Fitting, fit: Fit, labels: Labels) -> None:
        self.fitting, self.fit, self.labels = fitting, fit, labels
        self.ids, self.symbols = (labels.genes[name].iloc[labels.used].tolist() for name in ("gene_id", "label"))
        self.variant_ids = labels.instruments["variant_id"].tolist()
        self.locus = {
            gene: list(dict.fromkeys(other for index in own for other in labels.locus_genes[index] if other != gene))
            for gene, own in fit.instruments_of.items()
        }

    def _names(self, genes: Collection[int]) -> str:
        return ",".join(self.ids[gene] for gene in genes)

    def pair_row(self, pair: PairResult) -> dict[str, Any]:
        """The columns that name a pair and qualify it."""
        instruments = len(self.fit.instruments_of[pair.source])
        raised = {"single_instrument": instruments == 1, "shared_locus": bool(self.locus[pair.source])}
        return {
            "source": self.ids[pair.source],
            "target": self.ids[pair.target],
            "source_label": self.symbols[pair.source],
            "target_label": self.symbols[pair.target],
            "n_instruments": instruments,
            "mediators": self._names(pair.mediators),
            "flags": ",".join(flag for flag in columns.FLAGS if flag in pair.flags or raised.get(flag)),
        }

    def _edges(self, pairs: Sequence[PairResult]) -> pd.DataFrame:
        fdr = self.fitting.settings.fdr
        return columns.EDGES.frame(
            self.pair_row(pair)
            | vars(pair.estimate)
            | {"q_value": pair.q_value, "significant": pair.q_value <= fdr}
            | {"test": pair.test, "heterogeneity_p": pair.heterogeneity_p}
            for pair in pairs
        )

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
        rows = self.labels.genes.to_dict("records")
        for number, row in enumerate(rows):
            gene = place.get(number, -1)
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
        problem, settings = self.fitting.problem, self.fitting.settings
        known, rows = self.labels.instruments.to_dict("records"), []
        for gene, own in sorted(self.fit.instruments_of.items()):
            for index in own:
                row = known[index] | {"gene_id": self.ids[gene]}
                row["anchored"] = settings.method == "robust" and row["anchor"] == gene
                if "log_p" in row and row["gene"] == gene:
                    row["p_value"] = float(p_from_log(row["log_p"]))
                else:
                    statistics = first_stage(problem.panel, problem.instruments[index], gene, settings.degree)
                    row["effect"], row["f_statistic"], row["p_value"] = statistics
                rows.append(row)
        return columns.INSTRUMENTS.frame(rows)

    def _warn(self, edges: pd.DataFrame) -> None:
        fit, journal, gamma = self.fit, self.fitting.journal, self.fitting.settings.gamma
        if fit.pairs_tested and fit.inflation > _tolerable_inflation(fit):
            journal.warn(
                f"The tests are inflated: the inflation factor is {fit.inflation:.2f}, where 1 is expected. Population "
                "structure or batches do this, and make false edges; give genotype PCs and batches as covariates. "
                "It also happens when the instruments truly move many of the genes, as in a cross or in one pathway."
            )
        if len(held := edges[edges["flags"].str.contains("cycle") & (edges["p_value"] < 0.001)]):
            pairs = some(held["source_label"] + " → " + held["target_label"], 3)
            journal.warn(
                f"{counted(len(held), 'pair')} with p below 0.001 would close a loop ({pairs}). The model allows no "
                "feedback, so the edges round such a loop are in doubt."
            )
        if len(unknown := edges[edges["effect"].isna()]):
            pairs = some(unknown["source_label"] + " → " + unknown["target_label"], 3)
            journal.warn(
                f"{counted(len(unknown), 'pair')} could not be estimated ({pairs}). One gene may be a copy of another, "
                "two may share an instrument, or there may be too many mediators for the samples."
            )
        if (samples := self.fitting.problem.panel.n) < _CALIBRATED_FROM:
            journal.warn(
                f"{samples} samples is a small cohort. The p-values have been checked only from {_CALIBRATED_FROM} up, "
                "and there is little power."
            )
        if gamma > 1 and (few := sum(len(own) < gamma for own in fit.instruments_of.values())):
            journal.note(f"{counted(few, 'regulator')} with fewer than gamma = {gamma} instruments: all are trusted.")

    def network(self, expression: NDArray, covariates: NDArray) -> Network:
        fit, journal, problem = self.fit, self.fitting.journal, self.fitting.problem
        pairs = sorted(fit.pairs, key=lambda p: (p.q_value, p.estimate.p_value, self.ids[p.source], self.ids[p.target]))
        edges, instruments = self._edges(pairs), self._instruments()
        self._warn(edges)
        significant = edges[edges["significant"]]
        journal.count(
            samples_used=problem.panel.n,
            instruments=len(instruments),
            regulators=len(fit.instruments_of),
            pairs_tested=fit.pairs_tested,
            pairs_estimated=len(edges),
            edges=len(significant),
            edges_on_one_instrument=(significant["n_instruments"] == 1).sum(),
            hidden_factors=fit.hidden_factors,
        )
        provenance = {
            "versions": versions(),
            "settings": asdict(self.fitting.settings),
            "inputs": dict(self.labels.inputs),
            "counts": dict(journal.counts),
            "inflation_factor": None if math.isnan(fit.inflation) else fit.inflation,
            "warnings": list(journal.warnings),
            "notes": list(journal.notes),
            "screen_qq": np.round(fit.qq_points, 3).tolist(),
        }
        individuals = Individuals(
            dict(zip(self.ids, expression, strict=True)),
            dict(zip(self.variant_ids, problem.instruments, strict=True)),
            covariates,
        )
        genes, evidence = self._genes(edges), self._evidence(pairs)
        return Network(edges, genes, instruments, evidence, provenance, _individuals=individuals)
