"""The checks that expression and genotypes belong together: each sample's identity, and all the labels at once."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from placid_mr.checks.signs import SignCheck
from placid_mr.checks.survey import Survey
from placid_mr.checks.topics import IDENTITY
from placid_mr.core.compute import blocks
from placid_mr.core.errors import counted, some
from placid_mr.core.journal import Finding
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.data.individuals.identity import NOBODY, Eqtls, Identity, check_identity
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.method.strength import GENOME_WIDE_P
from placid_mr.stats.projections import covariate_basis

_MOST_GENES = 300  # far more eQTLs than it takes to tell people apart
_MOST_CALLS = 2**26  # so that their genotypes take bounded memory
# With fewer genes or samples than these, finding no strong eQTL is no surprise.
_GENES_FOR_AN_EQTL = 20
_SAMPLES_FOR_AN_EQTL = 100
_WHAT_TO_DO = (
    "Nothing was relabelled. A run names them in samples.tsv and writes suggested_sample_map.tsv: review that, and "
    "give it as --sample-map."
)
_OPPOSITE_SIGNS = Finding.unchecked(
    IDENTITY, "The samples' identity cannot be checked while their eQTLs have opposite signs."
)


@dataclass(frozen=True)
class IdentityCheck:
    identity: Identity | None  # None if the check cannot tell
    findings: list[Finding]


def _strongest(source: GenotypeSource, cohort: Cohort, eqtls: pd.DataFrame) -> Eqtls:
    """Return the expression and genotypes of the genes whose eQTLs are strongest together."""
    most = min(_MOST_GENES, len(cohort.samples), _MOST_CALLS // len(source.samples))
    strength_of_gene = eqtls.groupby("gene")["strength"].sum().round(6)
    genes = strength_of_gene.sort_values(ascending=False, kind="stable").index[:most]
    eqtls = eqtls[eqtls["gene"].isin(genes)]

    variants, row_of_eqtl = np.unique(eqtls["variant"], return_inverse=True)
    everyone = np.arange(len(source.samples))
    centred = np.empty((len(variants), len(everyone)), np.float32)
    for part in blocks(len(variants), 64):
        calls = source.read(variants[part], everyone)
        means = np.nanmean(calls[:, cohort.samples], axis=1, keepdims=True)
        centred[part] = np.nan_to_num(calls - means)

    eqtls_of_gene = eqtls.groupby("gene").indices
    expression = cohort.expression[list(eqtls_of_gene)].astype(float)
    return Eqtls(expression, centred, [row_of_eqtl[own] for own in eqtls_of_gene.values()])


def check_labelling(source: GenotypeSource, cohort: Cohort, survey: Survey) -> IdentityCheck:
    """Where another pairing of all samples finds the eQTLs, give each sample's owner under that pairing."""
    slip = survey.better_labelling()
    if slip is None:
        return IdentityCheck(identity=None, findings=[])
    finding = Finding.failed(
        IDENTITY,
        f"The sample labels seem to be {slip}. As given, {len(survey.found()):,} of {survey.genes:,} genes have a "
        f"cis-eQTL; with that mix-up undone, {len(survey.found(slip)):,} do. {_WHAT_TO_DO}",
    )
    owners = cohort.samples[np.argsort(cohort.sample_sheet.other_labellings()[slip])]

    # The slip may start part of the way along, so each sample is checked again under it.
    eqtls = _strongest(source, cohort, survey.found(slip).rename(columns={"r2": "strength"}))
    rechecked = check_identity(eqtls, owners, covariate_basis(cohort.covariates)[0])
    if rechecked is not None:
        owners = np.where(rechecked.mismatch, rechecked.best, owners)
    as_labelled = owners == cohort.samples
    identity = Identity(mismatch=~as_labelled, match=as_labelled & (rechecked is not None), best=owners)
    return IdentityCheck(identity=identity, findings=[finding])


def check_samples(signs: SignCheck, eqtls: pd.DataFrame, *, signs_differ: bool) -> IdentityCheck:
    """Check that each sample's expression fits its own genotypes.

    `eqtls` has the columns gene, variant and strength. `signs_differ` says that the eQTLs are known to have opposite
    signs in two sets of the samples.
    """
    if signs_differ:
        return IdentityCheck(identity=None, findings=[_OPPOSITE_SIGNS])
    cohort = signs.cohort
    identity = None
    genes = 0
    if len(eqtls):
        strongest = _strongest(signs.source, cohort, eqtls)
        genes = len(strongest.columns)
        identity = check_identity(strongest, cohort.samples, covariate_basis(cohort.covariates)[0], signs.threads)
    if identity is None:
        too_few = Finding.unchecked(
            IDENTITY,
            f"Could not check that each sample's expression fits its genotypes: the strong eQTLs of "
            f"{counted(genes, 'gene')} are too few to tell people apart.",
        )
        return IdentityCheck(identity=None, findings=[too_few])

    # Samples whose eQTLs run the other way fit no genotypes, just as mix-ups do.
    misfits = identity.mismatch
    sets = {f"{misfits.sum():,} samples": misfits, f"the other {np.sum(~misfits):,} samples": ~misfits}
    opposite = list(signs.compare(sets))
    if opposite:
        return IdentityCheck(identity=None, findings=[*opposite, _OPPOSITE_SIGNS])
    findings = _mix_ups(identity, cohort) if misfits.any() else _all_fit(identity, genes)
    return IdentityCheck(identity=identity, findings=findings)


def _all_fit(identity: Identity, genes: int) -> list[Finding]:
    text = f"The expression of {counted(identity.checked, 'sample')} fits their genotypes, by {genes:,} genes' eQTLs."
    unclear = len(identity.match) - identity.checked
    if unclear:
        text += f" For {unclear:,} more the evidence is unclear."
    return [Finding.note(text), Finding.passed(IDENTITY, text)]


def _mix_ups(identity: Identity, cohort: Cohort) -> list[Finding]:
    """The samples' names go in a note, because the report shows warnings and may be shared."""
    sheet = cohort.sample_sheet
    wrong = np.flatnonzero(identity.mismatch)
    with_owner = int(np.sum(identity.best[wrong] != NOBODY))
    matches = []
    for sample in wrong:
        best = identity.best[sample]
        owner = "nobody" if best == NOBODY else sheet.genotype_ids[best]
        matches.append(f"{sheet.expression_ids[sheet.used_columns[sample]]} fits {owner}")
    return [
        Finding.failed(
            IDENTITY,
            f"Likely sample mix-ups: for {len(wrong):,} of {identity.checked:,} samples checked, the expression does "
            f"not fit the genotypes, and {with_owner:,} of those fit someone else's. {_WHAT_TO_DO}",
        ),
        Finding.note(f"Mixed-up expression samples, and the genotypes that fit them: {some(matches, 10)}."),
    ]


def check_any_eqtl(candidates: pd.DataFrame, *, genes: int, samples: int, eqtl_p: float) -> list[Finding]:
    """Warn if a scan of so many genes and samples, which kept `candidates`, found no strong eQTL at all."""
    could_find_one = eqtl_p >= GENOME_WIDE_P and genes >= _GENES_FOR_AN_EQTL and samples >= _SAMPLES_FOR_AN_EQTL
    found_one = (candidates["log_p"] < np.log(GENOME_WIDE_P)).any()
    if found_one or not could_find_one:
        return []
    text = (
        f"None of {genes:,} genes has a strong eQTL in {samples:,} samples. That is rare, unless the sample "
        "labels are mixed up or the positions are of another genome build. Check both, and any --sample-map."
    )
    return [Finding.failed(IDENTITY, text)]
