"""The warnings that a finished fit can call for."""

import pandas as pd
from scipy import special

from placid_mr.errors import counted, some
from placid_mr.journal import Journal
from placid_mr.limits import MAX_SUBSETS
from placid_mr.method.results import Fit
from placid_mr.method.strength import GENOME_WIDE_P
from placid_mr.workflow.fitting import Fitting

_INFLATED = 1.1
_MOST_REAL = 0.15  # Past this share of pairs, signal and structure look alike, so the run warns.
_INFLATION_SPREAD = 2.33  # The standard error of λ, times the root of the number of independent tests.
_CALIBRATED_FROM = 100  # samples


def _tolerable_inflation(fit: Fit) -> float:
    """Chance lifts the median test a little, and so do the pairs that have a real signal."""
    real = min((fit.pairs_with_evidence or len(fit.pairs)) / fit.pairs_tested, _MOST_REAL)
    expected = special.chdtri(1, (0.5 - real) / (1 - real)) / special.chdtri(1, 0.5)
    return float(expected * (_INFLATED + 3 * _INFLATION_SPREAD / fit.pairs_tested**0.5))


def _first_pairs(edges: pd.DataFrame) -> str:
    return some(edges["source_label"] + " → " + edges["target_label"], 3)


def _warn_of_winners_curse(instruments: pd.DataFrame, edges: pd.DataFrame, journal: Journal) -> None:
    """A variant picked for its chance fit to a gene fits the gene's confounders too, and so their other genes."""
    best = instruments.groupby("gene_id")["p_value"].min()
    doubtful = best.index[best > GENOME_WIDE_P]
    resting = edges[edges["significant"] & edges["source"].isin(doubtful)]
    if len(resting) or len(doubtful) > len(best) / 2:
        affected = f" This concerns {counted(len(resting), 'edge')} ({_first_pairs(resting)})." if len(resting) else ""
        journal.warn(
            f"Winner's curse: for {counted(len(doubtful), 'gene')} ({some(doubtful, 3)}), no variant of --instruments "
            f"reaches p = {GENOME_WIDE_P:g} here. If they were picked on the same data, as each gene's best, they may "
            f"be chance, and confounding then looks like regulation.{affected} Pick instruments in another cohort, "
            "or leave out --instruments."
        )


def warn_of_fit(fitting: Fitting, fit: Fit, edges: pd.DataFrame, listed: pd.DataFrame | None) -> None:
    """listed: the table of instruments, if the user chose them."""
    journal, gamma = fitting.journal, fitting.settings.gamma
    if listed is not None and len(listed) and fitting.settings.method == "robust":
        _warn_of_winners_curse(listed, edges, journal)
    if len(unchecked := edges[edges["flags"].str.contains("unchecked_mediators")]):
        journal.warn(
            f"For {counted(len(unchecked), 'pair')} ({_first_pairs(unchecked)}), the mediators' instruments could be "
            f"valid in over {MAX_SUBSETS} combinations. The likeliest {MAX_SUBSETS} were tried and the rest skipped, "
            "so the p-values may be too small. They are flagged unchecked_mediators."
        )
    if fit.pairs_tested:
        journal.passed("Inflation", f"The inflation factor is {fit.inflation:.2f}, where 1 is expected.")
    if fit.pairs_tested and fit.inflation > _tolerable_inflation(fit):
        journal.failed(
            "Inflation",
            f"The tests are inflated: the inflation factor is {fit.inflation:.2f}, where 1 is expected. Population "
            "structure or batches do this, and make false edges; give genotype PCs and batches as covariates. "
            "It also happens when the instruments truly move many of the genes, as in a cross or in one pathway.",
        )
    if len(held := edges[edges["flags"].str.contains("cycle") & (edges["p_value"] < 0.001)]):
        journal.warn(
            f"{counted(len(held), 'pair')} with p below 0.001 would close a loop ({_first_pairs(held)}). "
            "The model allows no feedback, so the edges round such a loop are in doubt."
        )
    if len(unknown := edges[edges["effect"].isna() & (edges["n_instruments"] > 0)]):
        journal.warn(
            f"{counted(len(unknown), 'pair')} could not be estimated ({_first_pairs(unknown)}). One gene may be a copy "
            "of another, two may share an instrument, or there may be too many mediators for the samples."
        )
    if (samples := fitting.problem.panel.n) < _CALIBRATED_FROM:
        journal.warn(
            f"{samples} samples is a small cohort. The p-values have been checked only from {_CALIBRATED_FROM} up, "
            "and there is little power."
        )
    if gamma > 1 and (few := sum(len(own) < gamma for own in fit.instruments_of.values())):
        journal.note(f"{counted(few, 'regulator')} with fewer than gamma = {gamma} instruments: all are trusted.")
