import ast
import re
import tomllib

from placid_mr.pipeline.stages import STAGES
from tests.support import ROOT
from tools.breaks import BREAKS
from tools.generate import generated_files

PACKAGE = ROOT / "placid_mr"
# Each part may import from itself and from those before it. docs/development.md lists them in this order.
PARTS = [
    "_version", "core", "stats", "io", "tables", "data", "loci", "causes", "method", "instruments", "checks",
    "datasets", "export", "results", "simulate", "pipeline", "api", "cli",
]  # fmt: skip
ARITHMETIC = {"placid_mr.stats", "placid_mr.loci", "placid_mr.causes", "placid_mr.method"}
UNKNOWN_TO = {
    **{part: {"pandas", "pathlib", "os"} for part in ("stats", "loci", "causes", "method")},
    "io": {*ARITHMETIC, "scipy", "statsmodels"},
    **{part: {"bed_reader", "placid_mr.io.tables"} for part in ("data", "instruments")},
    **{part: {*ARITHMETIC, "placid_mr.instruments", "placid_mr.data"} for part in ("tables", "export")},
    **{part: {"typer", "rich"} for part in ("datasets", "pipeline", "api")},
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
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        allowed = PARTS[: PARTS.index(part) + 1]
        for name in imports_of(path):
            assert not name.startswith("placid_mr.") or name.split(".")[1] in allowed, (path, name)
            assert not any(f"{name}.".startswith(f"{barred}.") for barred in UNKNOWN_TO.get(part, ())), (path, name)


def test_the_manual_lists_the_parts_in_their_order():
    layout = (ROOT / "docs/development.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(\w+)/` \|", layout, re.MULTILINE) == PARTS[1:]


def test_no_stage_knows_the_kind_of_data():
    for stage in STAGES:
        imported = imports_of(PACKAGE / "pipeline" / f"{stage.name}.py")
        assert [name for name in imported if re.match(r"placid_mr\.datasets\.(individuals|summaries)", name)] == []


def test_each_stage_reads_only_earlier_ones():
    for place, stage in enumerate(STAGES):
        assert set(stage.reads) <= {earlier.name for earlier in STAGES[:place]}


def test_the_workflows_environment_can_read_every_format_of_file():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    script = (ROOT / "pipelines/workflow/envs/placid-mr.post-deploy.sh").read_text()
    for_objects_or_development = {"pysnptools", "pandas-plink", "workflow", "test", "docs", "dev"}
    assert set(re.search(r"\[(.*)\]", script)[1].split(",")) == extras.keys() - for_objects_or_development


def test_generated_files_are_current():
    stale = [path.name for path, text in generated_files().items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "Run: python -m tools.generate"


def test_every_listed_break_still_applies():
    stale = [each.name for each in BREAKS if (PACKAGE / each.file).read_text(encoding="utf-8").count(each.text) != 1]
    assert (stale, len(BREAKS) >= 20) == ([], True)
