import ast
import re
import tomllib

from tests.support import ROOT
from tools.generate import generated_files
from tools.mutate import BREAKS

PACKAGE = ROOT / "placid_mr"
FOUNDATION = {"_version", "errors", "limits", "journal", "settings", "compute", "rows", "scales", "spreadsheets"}
LAYERS = [
    "stats", "loci", "method", "io", "cohort", "instruments", "summaries", "results", "export", "network", "simulate",
    "workflow", "api", "cli",
]  # fmt: skip
ARITHMETIC = {"placid_mr.stats", "placid_mr.loci", "placid_mr.method"}
UNKNOWN_TO = {
    **{layer: {"pandas", "pathlib", "os"} for layer in ("stats", "loci", "method")},
    "io": {*ARITHMETIC, "scipy", "statsmodels"},
    "cohort": {"bed_reader", "placid_mr.io.tables", "placid_mr.io.files"},
    "instruments": {"bed_reader", "placid_mr.io.tables", "placid_mr.io.files"},
    **{layer: {*ARITHMETIC, "placid_mr.instruments", "placid_mr.cohort"} for layer in ("results", "export", "network")},
    "workflow": {"typer", "rich"},
    "api": {"typer", "rich"},
    "cli": {*ARITHMETIC, "numpy", "scipy"},
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_data_moves_one_way():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py", PACKAGE / "__main__.py"}:
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        allowed = FOUNDATION | set([] if layer in FOUNDATION else LAYERS[: LAYERS.index(layer) + 1])
        for name in imports_of(path):
            assert not name.startswith("placid_mr.") or name.split(".")[1] in allowed, (path, name)
            assert not any(f"{name}.".startswith(f"{barred}.") for barred in UNKNOWN_TO.get(layer, ())), (path, name)


def test_the_workflows_environment_can_read_every_format_of_file():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    script = (ROOT / "pipelines/workflow/envs/placid-mr.post-deploy.sh").read_text()
    for_objects_or_development = {"pysnptools", "pandas-plink", "workflow", "test", "docs", "dev"}
    assert set(re.search(r"\[(.*)\]", script)[1].split(",")) == extras.keys() - for_objects_or_development


def test_generated_files_are_current():
    stale = [path.name for path, text in generated_files().items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "Run: python -m tools.generate"


def test_every_listed_break_still_applies():
    stale = [name for name, file, text, *_ in BREAKS if (PACKAGE / file).read_text(encoding="utf-8").count(text) != 1]
    assert (stale, len(BREAKS) >= 20) == ([], True)
