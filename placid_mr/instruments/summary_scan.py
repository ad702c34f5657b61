"""Each gene's cis signals from its summary statistics: stepwise selection as in GCTA-COJO (Yang et al. 2012)."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import in_parallel
from placid_mr.core.journal import Journal
from placid_mr.core.settings import Settings
from placid_mr.data.summaries.linkage import LD_NOISE, Linkage, effective_df
from placid_mr.data.summaries.slopes import Slopes
from placid_mr.data.summaries.statistics import Statistics, comparable
from placid_mr.instruments.scan import Scan
from placid_mr.instruments.signals import Window
from placid_mr.loci.finemap import Signal
from placid_mr.stats.projections import NEGLIGIBLE
from placid_mr.stats.tails import log_t_tail

_LEAST_NEW = 0.4  # of a further pick's variance. SLALOM takes what stands out at r² above 0.6 for an artefact.
# A further signal is all that can tell a gene from another route, so a weak one is fine-mapped too, and the
# fine-mapping drops it if it fits no better than none. It is an instrument only if it reaches --eqtl-p.
_FURTHER_SIGNAL_P = 1e-3
_PROXY_R2 = 0.8  # the usual bar for a proxy. Without LD, it is asked of the share of the lead's χ².
_TRACE = 1e-6  # the weight of a proxy that the fine-mapping has ruled out
_MOST_EXPLAINED = 0.95  # of a gene. LD that does not fit can make it seem more than all.
_LEAST_UNTAGGED = 0.05  # of a variant. Those in full LD in the reference need not be so in the study.
_MOST_HELD = 2**24  # calls of one window
# LD is judged where the lead is this strong, at the variants that have or should have half its z-score.
JUDGED_Z, _OUTLIER_CHI2, _MOST_OUTLIERS, _FEWEST_JUDGED = 7, 15, 0.2, 2

NO_CIS_ROW = "no row of a cis-variant could be used"

Candidate = tuple[float, ...]  # a row of Scan.candidates


@dataclass(frozen=True)
class Picks:
    """Places in one window."""

    places: list[int]
    instruments: list[int]  # each pick, or a proxy that more targets have a row for
    statistics: list[tuple[float, float, float]]  # of each instrument, given the earlier picks: effect, log p and F
    ld: NDArray  # (variants, picks)
    fits_reference: bool | None = None  # None if too weak to tell


def _ld_with(linkage: Linkage, variants: NDArray, correlations: NDArray) -> Callable[[int], NDArray]:
    if (reference := linkage.reference) is None:  # With one causal variant, an association falls off as LD does.
        return lambda place: np.clip(correlations / correlations[place], -1, 1)
    if len(variants) * len(reference.samples) > _MOST_HELD:
        return lambda place: np.nan_to_num(reference.correlations(variants, reference.read(variants[[place]]))[:, 0])
    rows = reference.read(variants)
    return lambda place: rows @ rows[place]


def pick(linkage: Linkage, variants: NDArray, slopes: Slopes, coverage: NDArray, most: int, level: float) -> Picks:
    """Given picks P, variant j has χ² = (r_j − R_jP R_PP⁻¹ r_P)² / ((1 − R²_jP) ((1 − h²) / n + h² / m)).

    r are the correlations with the gene, h² is what P explains, and R is the LD in a reference of m people.
    """
    r, n = slopes.correlations, slopes.n
    ld_with, lacking = _ld_with(linkage, variants, r), 1 / n - 1 / n.max()
    picks = Picks([], [], [], np.empty((len(r), 0)))
    left, new, chi2 = r, np.ones(len(r)), slopes.z**2
    for step in range(most):
        gains = np.where(new > _LEAST_NEW, chi2, 0)
        if not gains.any() or not level or log_t_tail(gains.max() ** 0.5, n.max() - 2 - step) > np.log(level):
            break
        ld = ld_with(place := int(gains.argmax()))
        proxies = np.flatnonzero((ld**2 >= _PROXY_R2) & (gains > 0))
        at = int(proxies[np.lexsort([gains[proxies], coverage[proxies]])[-1]])
        effect = left[at] / new[at] * slopes.se[at] * (slopes.z[at] ** 2 + n[at] - 2) ** 0.5
        statistics = (effect, float(log_t_tail(chi2[at] ** 0.5, n[at] - 2 - step)), chi2[at])
        picks = Picks(
            [*picks.places, place],
            [*picks.instruments, at],
            [*picks.statistics, statistics],
            np.column_stack([picks.ld, ld]),
        )
        through = picks.ld @ np.linalg.inv(picks.ld[picks.places])
        left, new = r - through @ r[picks.places], 1 - np.sum(through * picks.ld, axis=1)
        explained = min(
            float(r[picks.places] @ np.linalg.solve(picks.ld[picks.places], r[picks.places])), _MOST_EXPLAINED
        )
        noise = (1 - explained) / n.max() + LD_NOISE * explained / linkage.size
        chi2 = left**2 / (np.maximum(new, _LEAST_UNTAGGED) * noise + lacking + through**2 @ lacking[picks.places])
    if linkage.reference is None or not picks.places or np.abs(slopes.z).max() < JUDGED_Z:
        return picks
    judged = np.maximum(np.abs(r), np.abs(r - left)) > np.abs(r).max() / 2
    judged[picks.places] = False
    if judged.sum() < _FEWEST_JUDGED:
        return picks
    return replace(picks, fits_reference=bool(np.mean(chi2[judged] > _OUTLIER_CHI2) <= _MOST_OUTLIERS))


@dataclass(frozen=True)
class SummaryScanner:
    statistics: Statistics
    linkage: Linkage
    settings: Settings

    def window(self, gene: int) -> tuple[NDArray, Slopes]:
        variants, slopes = self.statistics.in_window(gene, self.settings.cis_window)
        usable = np.flatnonzero(np.isfinite(comparable(slopes)))
        usable = usable[np.argsort(self.statistics.genome.variant_pos[variants[usable]], kind="stable")]
        return variants[usable], slopes[usable]

    def picks(self, variants: NDArray, slopes: Slopes, most: int) -> Picks:
        return pick(
            self.linkage,
            variants,
            slopes,
            self.statistics.coverage[variants],
            most,
            max(self.settings.eqtl_p, _FURTHER_SIGNAL_P),
        )

    def _signals(self, variants: NDArray, slopes: Slopes, picks: Picks) -> list[Signal]:
        r, reference = slopes.correlations, self.linkage.reference
        df = float(effective_df(np.median(slopes.n), np.max(r**2), self.linkage.size))
        window = Window(variants, r, picks.ld, np.array(picks.places), df)
        rows = reference.read(variants[window.exact]) if reference else picks.ld[window.exact]
        signals = window.signals(np.where(np.eye(len(rows), dtype=bool), 1, rows @ rows.T))
        for place, at in zip(picks.places, picks.instruments, strict=True):
            # A target may have no row for any other variant of the signal.
            own = int(np.argmax([each.weights[each.variants == variants[place]].sum() for each in signals]))
            if at != place and variants[at] not in (known := signals[own]).variants:
                sign = known.signs[0] * np.sign(picks.ld[at] @ picks.ld[variants == known.variants[0]][0] + NEGLIGIBLE)
                signals[own] = known.with_variant(variants[at], _TRACE, sign)
        return signals

    def _of_gene(self, gene: int, most: int) -> tuple[list[Candidate], str, list[Signal], bool]:
        """Candidates, why there may be none, signals, and whether LD that does not fit left it with only one."""
        variants, slopes = self.window(gene)
        if not len(variants):
            return [], NO_CIS_ROW, [], False
        best = int(np.abs(slopes.z).argmax())
        log_p, level = float(log_t_tail(slopes.z[best], slopes.n[best] - 2)), self.settings.eqtl_p
        note = f"no cis-eQTL: the best variant has p = {np.exp(log_p):.2g}, above {level:.2g}"
        if (
            not (picks := self.picks(variants, slopes, most) if level and log_p <= np.log(level) else None)
            or not picks.places
        ):
            return [], note, [], False
        if unlike := picks.fits_reference is False and most > 1:
            picks = self.picks(variants, slopes, 1)
        priorities = np.maximum.accumulate([each[1] for each in picks.statistics])
        rows: list[Candidate] = [
            (variants[at], gene, *each, priority)
            for at, each, priority in zip(picks.instruments, picks.statistics, priorities, strict=True)
            if priority <= max(np.log(level), priorities[0])
        ]
        return rows, note, self._signals(variants, slopes, picks), unlike

    def cis(self, genes: list[int], most: int, journal: Journal, threads: int) -> Scan:
        """most: signals for one gene."""
        scans = in_parallel(lambda gene: self._of_gene(gene, most), genes, threads if self.linkage.reference else 1)
        found = dict(zip(genes, journal.track(scans, "Scanning for eQTLs", len(genes)), strict=True))
        scan = Scan.of(
            [row for rows, *_ in found.values() for row in rows],
            {gene: note for gene, (_, note, *_) in found.items()},
            Counter(genes_unlike_reference=sum(unlike for *_, unlike in found.values())),
        )
        return replace(scan, signals={gene: signals for gene, (_, _, signals, _) in found.items() if signals})

    def listed(self, variants: NDArray, genes: NDArray) -> Scan:
        rows, notes = [], {}
        for variant, gene in zip(variants.tolist(), genes.tolist(), strict=True):
            own = self.statistics.slopes(np.array([gene]), np.array([variant]))[0, 0]
            if np.isnan(own.z):
                notes[gene] = "it has no usable row for its instrument"
            else:
                log_p = float(log_t_tail(own.z, own.n - 2))
                rows.append((variant, gene, float(own.beta), log_p, float(own.z) ** 2, log_p))
        return Scan.of(rows, notes, Counter())
