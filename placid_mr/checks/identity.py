"""The checks that expression and genotypes belong together: each sample's identity, all labels, and the positions."""

import numpy as np
import pandas as pd

from placid_mr.checks.signs import SIGNS, SignCheck
from placid_mr.checks.survey import Survey
from placid_mr.core.compute import blocks
from placid_mr.core.errors import counted, some
from placid_mr.core.journal import Journal
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.data.individuals.identity import NOBODY, Eqtls, Identity, check_identity
from placid_mr.datasets.individuals.dataset import Study
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.stats.phenotypes import covariate_basis

IDENTITY, POSITIONS = "Sample identity", "Gene positions"
_MOST_GENES, _MOST_CALLS = 300, 2**26  # Far more eQTLs than tell people apart, in bounded memory.
_SURE_SHARE = 0.05  # of the genes surveyed: five times as many as have an eQTL by chance
_WHAT_TO_DO = (
    "Nothing was relabelled. A run names them in samples.tsv and writes suggested_sample_map.tsv: review that, and "
    "give it as --sample-map."
)


def shifted_identity(source: GenotypeSource, survey: Survey, cohort: Cohort, journal: Journal) -> Identity | None:
    """Where another pairing of all samples finds the eQTLs, each sample's owner under it."""
    if (slip := survey.better_labelling()) is None:
        return None
    journal.failed(
        IDENTITY,
        f"The sample labels seem to be {slip}. As given, {len(survey.found()):,} of {survey.genes:,} genes have a "
        f"cis-eQTL; with that mix-up undone, {len(survey.found(slip)):,} do. {_WHAT_TO_DO}",
    )
    owners = cohort.samples[np.argsort(cohort.roster.other_labellings()[slip])]
    # The slip may start part of the way along, so each sample is checked again under it.
    eqtls = _strongest(source, cohort, survey.found(slip).rename(columns={"r2": "strength"}))
    if again := check_identity(eqtls, owners, covariate_basis(cohort.covariates)[0]):
        owners = np.where(again.mismatch, again.best, owners)
    return Identity(owners != cohort.samples, (owners == cohort.samples) & (again is not None), owners)


def check_build(survey: Survey, window: int, journal: Journal) -> None:
    if POSITIONS in journal.health:
        return
    if distance := survey.displacement(window):
        journal.failed(
            POSITIONS,
            f"Genes and variants seem to be on different genome builds: eQTLs lie about {distance / 1e6:.1f} Mb from "
            "their genes, with neighbours displaced alike. Use gene positions of the genotypes' build, or lift over.",
        )
    elif (found := len(survey.found())) > _SURE_SHARE * survey.genes:
        journal.passed(
            POSITIONS, f"{found:,} of {survey.genes:,} genes sampled have an eQTL, with no harmful common offset."
        )


def _strongest(source: GenotypeSource, cohort: Cohort, eqtls: pd.DataFrame) -> Eqtls:
    most = min(_MOST_GENES, len(cohort.samples), _MOST_CALLS // len(source.samples))
    genes = eqtls.groupby("gene")["strength"].sum().round(6).sort_values(ascending=False, kind="stable").index[:most]
    eqtls = eqtls[eqtls["gene"].isin(genes)]
    variants, rows = np.unique(eqtls["variant"], return_inverse=True)
    calls = np.empty((len(variants), len(source.samples)), np.float32)
    for part in blocks(len(variants), 64):
        read = source.read(variants[part], np.arange(len(source.samples)))
        calls[part] = np.nan_to_num(read - np.nanmean(read[:, cohort.samples], axis=1, keepdims=True))
    of_gene = eqtls.groupby("gene").indices
    return Eqtls(cohort.expression[list(of_gene)].astype(float), calls, [rows[own] for own in of_gene.values()])


def identify(study: Study, eqtls: pd.DataFrame, journal: Journal, threads: int = 1) -> Identity | None:
    """eqtls: gene, variant and strength. Names go in a note, as the report shows warnings."""
    source, cohort = study.source, study.cohort
    identity, genes = None, eqtls["gene"].nunique()
    if genes and SIGNS not in journal.health:
        chosen = _strongest(source, cohort, eqtls)
        identity = check_identity(chosen, cohort.samples, covariate_basis(cohort.covariates)[0], threads)
        genes = len(chosen.columns)
    if identity is not None:  # Samples whose eQTLs run the other way fit no genotypes, just as mix-ups do.
        misfits = identity.mismatch
        sets = {f"{misfits.sum():,} samples": misfits, f"the other {np.sum(~misfits):,} samples": ~misfits}
        SignCheck(source, study.genome, cohort, study.settings, threads).compare(sets, journal)
    if SIGNS in journal.health:
        journal.unchecked(IDENTITY, "The samples' identity cannot be checked while their eQTLs have opposite signs.")
        return None
    if identity is None:
        journal.unchecked(
            IDENTITY,
            f"Could not check that each sample's expression fits its genotypes: the strong eQTLs of "
            f"{counted(genes, 'gene')} are too few to tell people apart.",
        )
        return None
    checked, wrong = int((identity.match | identity.mismatch).sum()), np.flatnonzero(identity.mismatch)
    journal.count(samples_checked=checked, samples_mismatched=len(wrong))
    if not len(wrong):
        unclear = f" For {left:,} more the evidence is unclear." if (left := len(identity.match) - checked) else ""
        said = (
            f"The expression of {counted(checked, 'sample')} fits their genotypes, by {genes:,} genes' eQTLs.{unclear}"
        )
        journal.note(said)
        journal.passed(IDENTITY, said)
        return identity
    journal.failed(
        IDENTITY,
        f"Likely sample mix-ups: for {len(wrong):,} of {checked:,} samples checked, the expression does not fit the "
        f"genotypes, and {int(np.sum(identity.best[wrong] != NOBODY)):,} of those fit someone else's. {_WHAT_TO_DO}",
    )
    roster, best = cohort.roster, identity.best
    owners = [roster.genotyped[best[k]] if best[k] != NOBODY else "nobody" for k in wrong]
    fits = (f"{roster.measured[roster.columns[k]]} fits {owner}" for k, owner in zip(wrong, owners, strict=True))
    journal.note(f"Mixed-up expression samples, and the genotypes that fit them: {some(fits, 10)}.")
    return identity
