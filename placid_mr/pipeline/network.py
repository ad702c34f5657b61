"""The last stage: control the false discovery rate, fit any groups, and label the result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from placid_mr.data.individuals.traits import warn_of_untestable_traits
from placid_mr.datasets.fingerprint import fingerprint
from placid_mr.datasets.individuals.sharing import write_sumstats
from placid_mr.loci.attribution import Attribution
from placid_mr.method.anchors import Fitting
from placid_mr.method.results import PairResult
from placid_mr.method.robust.screen import Screen
from placid_mr.method.robust.search import Search
from placid_mr.pipeline.loci import attribute
from placid_mr.pipeline.screen import Screening
from placid_mr.pipeline.search import Searched, estimate, search_with
from placid_mr.results.differences import FittedGroup, labels_within, with_comparable
from placid_mr.results.labelling import Labeller, Labels
from placid_mr.results.locus_tables import LocusLabels
from placid_mr.results.network import Network
from placid_mr.tables.sample_columns import SAMPLES, SUGGESTED_SAMPLE_MAP


def _labeller(
    fitting: Fitting,
    screen: Screen,
    attribution: Attribution | None,
    found: Search | None,
    estimates: Sequence[PairResult] | None,
    labels: Labels,
) -> Labeller:
    if fitting.settings.method == "paper":
        return Labeller(fitting.fit(), labels, fitting.settings, fitting.journal, fitting.problem)
    estimates = estimate(fitting, found) if estimates is None else estimates
    fit = fitting.robust().conclude(screen, found, estimates, attribution.weigh if attribution else None)
    return Labeller(
        fit, labels, fitting.settings, fitting.journal, fitting.problem, attribution.latest if attribution else None
    )


def _fit_group(screening: Screening, pooled: Fitting, labels: Labels, members: NDArray) -> FittedGroup:
    cohort, own = screening.study.cohort, screening.within(members, pooled.journal.fork())
    warn_of_untestable_traits(own.fitting.problem, cohort, own.fitting.journal)
    attribution = attribute(own, screens := own.screen())
    fitting = pooled.within(own.fitting.problem, members, own.fitting.journal)
    fitting = replace(fitting, weighed=bool(attribution and attribution.basis.residuals))
    screen = own.among_selected(screens)
    found = search_with(fitting, screen, attribution)
    labeller = _labeller(fitting, screen, attribution, found, None, labels_within(labels, fitting, pooled))
    return fitting, labeller, labeller.network_of(cohort.expression, cohort.covariates[:, members], members)


def conclude(
    screening: Screening,
    attribution: Attribution | None,
    searched: Searched,
    estimates: Sequence[PairResult] | None = None,
) -> Network:
    """The effects are estimated here unless they are given."""
    study, chosen, fitting = screening.study, screening.chosen, searched.fitting(screening)
    cohort, selection = study.cohort, searched.instruments.selection
    labels = Labels(
        cohort.genes, cohort.used, selection.table, selection.locus_genes, selection.notes, study.inputs,
        LocusLabels(study.source.variants, study.genome, chosen.scan.signals), listed=study.listed is not None,
        similar=study.similar, cis_window=study.settings.cis_window,
    )  # fmt: skip
    warn_of_untestable_traits(fitting.problem, cohort, fitting.journal)
    groups = {}
    if cohort.groups is not None:
        fitted = {
            name: _fit_group(screening, fitting, labels, np.flatnonzero(cohort.groups == name))
            for name in np.unique(cohort.groups).tolist()
        }
        groups = with_comparable(fitted, fitting, fingerprint(study))
    labeller = _labeller(fitting, searched.screen, attribution, searched.found, estimates, labels)
    network = labeller.network_of(cohort.expression, cohort.covariates)
    if study.settings.write_sumstats:
        network = replace(network, _write_sumstats=partial(write_sumstats, screening, labeller.weighing))
    roster, identity = cohort.roster, chosen.identity
    mended = SUGGESTED_SAMPLE_MAP.frame(roster.mended_map(identity)) if identity and identity.mismatch.any() else None
    return replace(network, groups=groups, samples=SAMPLES.frame(roster.table(identity)), suggested_sample_map=mended)
