"""Break the method in a copy of the project, one way at a time, and see that a test fails: python -m tools.mutate"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
TWIN, METHOD, LOCI = "tests/twin", "tests/method/test_robust.py", "tests/loci tests/pipeline/test_loci.py"
STUDIES = "tests/studies"
SUMMARIES, ALLELES = (
    "tests/summaries/test_estimator.py tests/summaries/test_networks.py",
    "tests/summaries/test_harmonising.py",
)

# What is broken, in which file, the text, what replaces it, and the tests that should notice.
BREAKS = [
    (
        "the effect's sign",
        "method/robust/anderson_rubin.py",
        "return self.on_target / self.on_regulator",
        "return -self.on_target / self.on_regulator",
        TWIN,
    ),
    (
        "the smaller variance",
        "method/robust/anderson_rubin.py",
        "variance = max(_variance",
        "variance = min(_variance",
        TWIN,
    ),
    ("no allowance for several columns", "method/robust/anderson_rubin.py", "(0.0)) - shift", "(0.0))", TWIN),
    ("a narrower interval", "method/robust/anderson_rubin.py", "1 - _LEVEL * tails", "1 - 2 * _LEVEL * tails", METHOD),
    ("the union's smallest p", "method/robust/pair_tests.py", "p_value=max(estimate", "p_value=min(estimate", TWIN),
    (
        "signs may disagree",
        "method/robust/pair_tests.py",
        "for test in tests}) > 1 else",
        "for test in tests}) > 2 else",
        TWIN,
    ),
    (
        "outliers stay in",
        "method/robust/pair_tests.py",
        "HETEROGENEITY_LEVEL = 0.01",
        "HETEROGENEITY_LEVEL = 0.0",
        TWIN,
    ),
    (
        "no mediators",
        "method/robust/effects.py",
        "mediators = self._reached(model, source, ancestors)",
        "mediators = list[int]()",
        TWIN,
    ),
    (
        "an untested neighbour is no mediator",
        "method/robust/effects.py",
        "self._reached(model, source, untested)",
        "list[int]()",
        f"tests/api/test_api.py {LOCI}",
    ),
    (
        "no control for the target's own eQTLs",
        "method/robust/controls.py",
        "[self._own.design] if self._own else []",
        "[]",
        TWIN,
    ),
    (
        "a moved factor is a control",
        "method/robust/controls.py",
        "return scores * ~self.moves(source, scores)[:, None]",
        "return self.factors.rebuilt_without([])",
        METHOD,
    ),
    (
        "the unit upside down",
        "method/robust/controls.py",
        "phenotypes.scale[self.target] / phenotypes.scale[source]",
        "phenotypes.scale[source] / phenotypes.scale[self.target]",
        TWIN,
    ),
    ("every instrument votes", "method/robust/regulators.py", "if share >= least", "if share >= 0", TWIN),
    (
        "no Yekutieli factor",
        "stats/multiplicity.py",
        "among_chosen = p_values * yekutieli_factor(len(p_values))",
        "among_chosen = p_values * len(p_values)",
        TWIN,
    ),
    ("the screen is not paid for", "method/robust/calling.py", "joint * ~paid", "joint * 0", TWIN),
    (
        "probability does not enter q",
        "method/robust/calling.py",
        "np.fmax(rates, multiplicity.expected",
        "np.fmin(rates, multiplicity.expected",
        LOCI,
    ),
    ("cycles are allowed", "method/ancestral_graph.py", "nx.has_path(self._graph, target, source)", "False", METHOD),
    (
        "covariates stay in the genes",
        "stats/phenotypes.py",
        "residual = without(block, basis[1:])",
        "residual = block",
        METHOD,
    ),
    ("no residual evidence", "loci/residual.py", "_SILENT = 0.03", "_SILENT = 1.0", TWIN),
    ("the residuals' sign", "loci/residual.py", "correlations[:, None] - full", "correlations[:, None] + full", TWIN),
    (
        "no other route",
        "loci/posterior.py",
        "log_sum(evidence.signal_log_bf, axis=1), *free",
        "log_sum(evidence.signal_log_bf, axis=1) - 99, *free",
        f"{TWIN} {SUMMARIES}",
    ),
    ("no check of hotspots", "loci/hotspots.py", "_FEWEST_TARGETS = 6", "_FEWEST_TARGETS = 6000", LOCI),
    ("credited genes do not go first", "instruments/selection.py", "credit.get(gene, 0.0)", "0.0", LOCI),
    (
        "the instrument's allele",
        "instruments/selection.py",
        "np.where(flip, -1, 1) *",
        "1 *",
        "tests/instruments/test_scan.py tests/io/test_genotypes.py",
    ),
    ("no clumping", "instruments/clump.py", "> self.r2 + _ROUNDING", "> 1", "tests/instruments"),
    (
        "no distance rule",
        "data/genome.py",
        "np.maximum(gap, 0) < distance",
        "np.maximum(gap, 0) < 0",
        "tests/instruments",
    ),
    (
        "swapped alleles keep their sign",
        "data/summaries/reading.py",
        "signs * effects.beta[rows]",
        "effects.beta[rows]",
        ALLELES,
    ),
    (
        "palindromes by their letters",
        "data/summaries/harmonise.py",
        '("palindromic", palindromic & foreign)',
        '("palindromic", palindromic & False)',
        ALLELES,
    ),
    (
        "shared people are ignored",
        "method/robust/slopes.py",
        "(self._overlap.correlations * products)",
        "np.diag(np.diag(products))",
        SUMMARIES,
    ),
    (
        "an unknown overlap is none",
        "method/robust/slopes.py",
        "self._overlap.margins * np.abs(products)",
        "0 * products",
        SUMMARIES,
    ),
    ("a reference's LD is exact", "method/robust/slopes.py", "LD_NOISE = 1.0", "LD_NOISE = 0.0", SUMMARIES),
    (
        "a trait's gaps count as values",
        "data/individuals/traits.py",
        "row: np.isfinite(own)",
        "row: ~np.isinf(own)",
        STUDIES,
    ),
    ("a trait drives no factor", "stats/factors.py", "driven[:, list(traits)] = True", "pass", STUDIES),
    ("a gene drives no factor", "stats/factors.py", "_CLEAR_LEAD = 2", "_CLEAR_LEAD = 200", STUDIES),
    ("distance covariance on ties", "method/robust/screen.py", "by_score = needs", "by_score = False & needs", STUDIES),
    (
        "cases keep their weight",
        "data/individuals/prevalence.py",
        "weights=weights, oversampled",
        "oversampled",
        STUDIES,
    ),
    ("feedback counts against a gene", "loci/examiner.py", "found[row] = np.isin", "found[row] &= np.isin", STUDIES),
]


def exit_code(copy, tests):
    command = [sys.executable, "-m", "pytest", "-x", "-q", "-m", "not slow", *tests]
    environment = os.environ | {"PYTHONPATH": str(copy), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.run(command, cwd=copy, capture_output=True, env=environment).returncode


def is_caught(copy, file, text, broken, tests):
    path = copy / "placid_mr" / file
    path.write_text(path.read_text(encoding="utf-8").replace(text, broken), encoding="utf-8")
    try:
        return exit_code(copy, tests.split()) == pytest.ExitCode.TESTS_FAILED
    finally:
        shutil.copy2(ROOT / "placid_mr" / file, path)


def main(wanted):
    breaks = [each for each in BREAKS if not wanted or any(words in each[0] for words in wanted)]
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(ROOT, Path(folder) / "project", ignore=shutil.ignore_patterns(".*", "site"))
        if exit_code(copy, sorted({path for *_, tests in breaks for path in tests.split()})) != pytest.ExitCode.OK:
            return "The tests fail with nothing broken, so a failure would show nothing. Mend them first."
        missed = 0
        for name, *how in breaks:
            missed += not (caught := is_caught(copy, *how))
            print("caught" if caught else "MISSED", name, flush=True)
    return missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
