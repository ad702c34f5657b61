"""The faults that `tools.mutate` puts into the package, each with the tests that should notice it."""

from dataclasses import dataclass

TWIN = "tests/twin"
METHOD = "tests/method/test_robust.py"
LOCI = "tests/loci tests/pipeline/test_loci.py"
STUDIES = "tests/studies"
CAUSES = "tests/causes"
SUMMARIES = "tests/summaries/test_estimator.py tests/summaries/test_networks.py"
TRAITS = "tests/summaries/test_fine_mapping.py"
ALLELES = "tests/summaries/test_harmonising.py"


@dataclass(frozen=True)
class Break:
    name: str
    file: str  # under placid_mr/
    text: str  # It must occur there exactly once.
    broken: str
    tests: str  # paths, with spaces between them


BREAKS = [
    Break(
        "the effect's sign",
        file="method/robust/anderson_rubin.py",
        text="return self.target_slope / self.regulator_slope",
        broken="return -self.target_slope / self.regulator_slope",
        tests=TWIN,
    ),
    Break(
        "the smaller variance",
        file="method/robust/anderson_rubin.py",
        text="variance = max(classical, alternative)",
        broken="variance = min(classical, alternative)",
        tests=TWIN,
    ),
    Break(
        "no allowance for several columns",
        file="method/robust/anderson_rubin.py",
        text="(0.0)) - bias",
        broken="(0.0))",
        tests=TWIN,
    ),
    Break(
        "a narrower interval",
        file="method/robust/anderson_rubin.py",
        text="1 - two_sided_level",
        broken="1 - 2 * two_sided_level",
        tests=METHOD,
    ),
    Break(
        "the union's smallest p",
        file="method/robust/pair_tests.py",
        text="p_value=max(estimate",
        broken="p_value=min(estimate",
        tests=TWIN,
    ),
    Break(
        "signs may disagree",
        file="method/robust/pair_tests.py",
        text="len(subset_signs) > 1",
        broken="len(subset_signs) > 2",
        tests=TWIN,
    ),
    Break(
        "outliers stay in",
        file="method/robust/pair_tests.py",
        text="HETEROGENEITY_LEVEL = 0.01",
        broken="HETEROGENEITY_LEVEL = 0.0",
        tests=TWIN,
    ),
    Break(
        "no mediators",
        file="method/robust/effects.py",
        text="self._reached_by(source, retained, model)",
        broken="list[int]()",
        tests=TWIN,
    ),
    Break(
        "an untested neighbour is no mediator",
        file="method/robust/effects.py",
        text="self._reached_by(source, untested, model)",
        broken="list[int]()",
        tests=f"tests/api/test_api.py {LOCI}",
    ),
    Break(
        "no control for the target's own eQTLs",
        file="method/robust/individual_target.py",
        text="controls.append(stages[self._target].design)",
        broken="pass",
        tests=TWIN,
    ),
    Break(
        "a moved factor is a control",
        file="method/robust/individual_data.py",
        text="scores[still_moved] = 0",
        broken="scores = self.factors.rebuilt_without([])",
        tests=METHOD,
    ),
    Break(
        "the unit upside down",
        file="method/robust/individual_target.py",
        text="phenotypes.scale[self._target] / phenotypes.scale[source]",
        broken="phenotypes.scale[source] / phenotypes.scale[self._target]",
        tests=TWIN,
    ),
    Break(
        "every instrument votes",
        file="method/robust/regulators.py",
        text="if variance >= least_variance",
        broken="if variance >= 0",
        tests=TWIN,
    ),
    Break(
        "no Yekutieli factor",
        file="stats/multiplicity.py",
        text="among_chosen = p_values * yekutieli_factor(len(p_values))",
        broken="among_chosen = p_values * len(p_values)",
        tests=TWIN,
    ),
    Break(
        "no correction for the screen",
        file="method/robust/q_values.py",
        text="after_screening(p_values, joint_p_values,",
        broken="after_screening(p_values, joint_p_values * 0,",
        tests=TWIN,
    ),
    Break(
        "probability does not enter q",
        file="method/robust/q_values.py",
        text="np.fmax.reduce([step_up_q, bayesian_q, own_errors])",
        broken="step_up_q",
        tests=LOCI,
    ),
    Break(
        "cycles are allowed",
        file="method/ancestral_graph.py",
        text="nx.has_path(self._graph, target, source)",
        broken="False",
        tests=METHOD,
    ),
    Break(
        "covariates stay in the genes",
        file="stats/phenotypes.py",
        text="residuals = without(centred, basis[1:])",
        broken="residuals = centred",
        tests=METHOD,
    ),
    Break("no residual evidence", file="loci/residual.py", text="_SILENT = 0.03", broken="_SILENT = 1.0", tests=TWIN),
    Break(
        "the residuals' sign",
        file="loci/residual.py",
        text="correlations[:, None] - if_reliable",
        broken="correlations[:, None] + if_reliable",
        tests=TWIN,
    ),
    Break(
        "no other route",
        file="loci/explanations.py",
        text="Explanation.OTHER_ROUTE: genetic.signal_log_bf,",
        broken="Explanation.OTHER_ROUTE: genetic.signal_log_bf - 99,",
        tests=f"{TWIN} {SUMMARIES}",
    ),
    Break(
        "no check of hotspots",
        file="loci/hotspots.py",
        text="FEWEST_TARGETS = 6",
        broken="FEWEST_TARGETS = 6000",
        tests=LOCI,
    ),
    Break(
        "credited genes do not go first",
        file="instruments/selection.py",
        text="credit.get(gene, 0.0)",
        broken="0.0",
        tests=LOCI,
    ),
    Break(
        "the instrument's allele",
        file="instruments/selection.py",
        text="np.where(flipped, -1, 1)",
        broken="1",
        tests="tests/instruments/test_scan.py tests/io/test_genotypes.py",
    ),
    Break(
        "no clumping",
        file="instruments/clump.py",
        text="> self.r2 + _ROUNDING",
        broken="> 1",
        tests="tests/instruments",
    ),
    Break(
        "no distance rule",
        file="data/genome.py",
        text="np.maximum(gaps, 0) < distance",
        broken="np.maximum(gaps, 0) < 0",
        tests="tests/instruments",
    ),
    Break(
        "swapped alleles keep their sign",
        file="data/summaries/reading.py",
        text="used.signs * effects.beta[used.rows]",
        broken="effects.beta[used.rows]",
        tests=ALLELES,
    ),
    Break(
        "palindromes by their letters",
        file="data/summaries/harmonise.py",
        text="settle_by_frequency(is_palindromic & from_elsewhere,",
        broken="settle_by_frequency(is_palindromic & False,",
        tests=ALLELES,
    ),
    Break(
        "shared people are ignored",
        file="method/robust/whitening.py",
        text="(self._overlap.correlations * at_full_overlap)",
        broken="np.diag(np.diag(at_full_overlap))",
        tests=SUMMARIES,
    ),
    Break(
        "an unknown overlap is none",
        file="method/robust/whitening.py",
        text="self._overlap.margins * np.abs(at_full_overlap)",
        broken="0 * at_full_overlap",
        tests=SUMMARIES,
    ),
    Break(
        "a reference's LD is exact",
        file="data/summaries/linkage.py",
        text="LD_NOISE = 1.0",
        broken="LD_NOISE = 0.0",
        tests=SUMMARIES,
    ),
    Break(
        "a trait's gaps count as values",
        file="data/individuals/traits.py",
        text="known[node] = np.isfinite(values)",
        broken="known[node] = ~np.isinf(values)",
        tests=STUDIES,
    ),
    Break(
        "a trait drives no factor",
        file="stats/factors.py",
        text="driven[:, list(traits)] = True\n    return driven",
        broken="return driven",
        tests=STUDIES,
    ),
    Break(
        "a gene drives no factor",
        file="stats/factors.py",
        text="_CLEAR_LEAD = 2",
        broken="_CLEAR_LEAD = 200",
        tests=STUDIES,
    ),
    Break(
        "distance covariance on ties",
        file="method/robust/screen.py",
        text="needs_score = needs_score_test",
        broken="needs_score = False & needs_score_test",
        tests=STUDIES,
    ),
    Break(
        "cases keep their weight",
        file="data/individuals/prevalence.py",
        text="weights=weights, oversampled",
        broken="oversampled",
        tests=STUDIES,
    ),
    Break(
        "feedback counts against a gene",
        file="loci/residual_weigher.py",
        text="feeds_back = np.isin",
        broken="feeds_back = False & np.isin",
        tests=STUDIES,
    ),
    Break(
        "a cell type's share gets a gene",
        file="causes/posterior.py",
        text="return of_genes * _GENES_IF_BROAD",
        broken="return of_genes",
        tests=CAUSES,
    ),
    Break(
        "annotation settles a locus alone",
        file="causes/posterior.py",
        text="_ANNOTATION_MISLEADS = 0.15",
        broken="_ANNOTATION_MISLEADS = 0",
        tests=CAUSES,
    ),
    Break(
        "every cause is direct",
        file="results/cause_tables.py",
        text=" * locus.directness.shares[listed]",
        broken="",
        tests=CAUSES,
    ),
    Break(
        "a collider is held fixed",
        file="causes/direct.py",
        text=" if cause.probability > of_pair.get((target, cause.node), 0)",
        broken="",
        tests=CAUSES,
    ),
    Break(
        "a gene above a trait is a bystander",
        file="loci/hotspots.py",
        text="if not (carries_it and",
        broken="if not (False and",
        tests=CAUSES,
    ),
    Break(
        "a cell type's follower is above it",
        file="loci/hotspots.py",
        text="_FEWEST_IF_BROAD = 50",
        broken="_FEWEST_IF_BROAD = 5000",
        tests=CAUSES,
    ),
    Break(
        "a trait's other signals count against a gene",
        file="loci/traits/signals.py",
        text="return self.residual + self.fitted[signals].sum(axis=0)",
        broken="return self.residual + self.fitted.sum(axis=0)",
        tests=TRAITS,
    ),
    Break(
        "a gene's eQTLs need not act in proportion",
        file="loci/traits/genes.py",
        text="misfits = 0.5 * across * (1 - 1 / variances)",
        broken="misfits = 0.5 * across",
        tests=TRAITS,
    ),
    Break(
        "an LD matrix is not turned with its alleles",
        file="data/summaries/matrix_reference.py",
        text="matrix.r * signs * signs[:, None]",
        broken="matrix.r",
        tests="tests/summaries/test_ld_matrices.py",
    ),
    Break(
        "genes of different people get residual evidence",
        file="loci/summary_residuals.py",
        text="signs @ correlations > _SHARED_PEOPLE_Z * standard_error",
        broken="True",
        tests="tests/summaries/test_residuals.py",
    ),
]
