import json
import shutil

import pytest

import placid_mr
from tests import support
from tests.support import ROOT, execute, program

pytestmark = pytest.mark.slow


@pytest.fixture
def snakemake(tmp_path):
    folder = shutil.copytree(
        ROOT / "pipelines", tmp_path / "pipelines", ignore=shutil.ignore_patterns(".snakemake", "results")
    )

    def call(*arguments, config=None, expect=0):
        if config is not None:
            (folder / "test.yaml").write_text(json.dumps(config, default=str))
            arguments = (*arguments, "--configfile", "test.yaml")
        done = execute(
            program("snakemake"), *arguments, cwd=folder, expect=expect, env={"XDG_CACHE_HOME": str(tmp_path)}
        )
        return done.stdout + done.stderr

    call.results = folder / "results"
    return call


def test_it_equals_run_and_resumes_without_redoing_shards(snakemake, cohort, results, tmp_path):
    listed = tmp_path / "listed instruments.tsv"
    shutil.copy(results / "instruments.tsv", listed)
    second = cohort.files | {"instruments": listed, "fdr": "1e-3"}
    config = {
        "cohorts": {"blood": cohort.files, "liver": second},
        "settings": {"eqtl_p": "1e-5"},
        "screen_shards": 2,
        "threads": 1,
    }
    snakemake("results/_work/blood/screen/1-of-2.bin", "--cores", 2, config=config)
    finished = {path: path.stat().st_mtime_ns for path in snakemake.results.rglob("*.bin")}
    assert len(finished) == 7
    assert not (snakemake.results / "blood").exists()

    snakemake("--cores", 2, config=config)
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    assert (snakemake.results / "blood/edges.tsv").read_bytes() == (results / "edges.tsv").read_bytes()
    assert placid_mr.load(snakemake.results / "liver").edges.equals(placid_mr.run(**second).edges)

    snakemake("results/blood/run.json", "--cores", 2, config=config | {"screen_shards": 1})
    assert (snakemake.results / "_work/blood/screen/1-of-1.bin").exists()
    assert (snakemake.results / "blood/edges.tsv").read_bytes() == (results / "edges.tsv").read_bytes()


@pytest.mark.floor
def test_a_kinship_may_be_a_word_or_a_file(snakemake, cohort, tmp_path):
    execute(program("plink2"), "--bfile", cohort.bfile, "--make-rel", "--out", tmp_path / "k")
    cohorts = {"given": cohort.files | {"kinship": tmp_path / "k.rel"}, "plain": cohort.files}
    del cohorts["given"]["genes"]
    config = {"cohorts": cohorts, "settings": {"kinship": "none"}, "screen_shards": 1}
    assert "--kinship=none" in snakemake("--dry-run", "--printshellcmds", config=config)
    if not support.OLDEST:  # The newest Snakemake runs whole workflows above.
        return
    snakemake("results/given/run.json", "--cores", 1, config=config)
    assert "kinship" in placid_mr.load(snakemake.results / "given").provenance["inputs"]


def test_lint_passes(snakemake):
    assert "good condition" in snakemake("--lint")


def test_a_mistyped_setting_is_refused(snakemake, cohort):
    assert "cis_windo" in snakemake("--dry-run", config={"cohorts": {"a": cohort.files | {"cis_windo": 1}}}, expect=1)


def test_the_slurm_profile_loads(snakemake, cohort):
    assert "runtime=240" in snakemake(
        "--dry-run", "--profile", "profiles/slurm", config={"cohorts": {"a": cohort.files}}
    )
