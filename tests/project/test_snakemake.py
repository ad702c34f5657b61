import json
import re
import shutil

import pandas as pd
import pytest

import placid_mr
from tests import support
from tests.layers.making import TwoLayers
from tests.layers.tissues import write_tissue_studies
from tests.project import mock_slurm
from tests.support import ROOT, execute, program

pytestmark = pytest.mark.slow


@pytest.fixture
def snakemake(tmp_path):
    folder = shutil.copytree(
        ROOT / "pipelines", tmp_path / "pipelines", ignore=shutil.ignore_patterns(".snakemake", "results")
    )

    def call(*arguments, config=None, expect=0, commands=None):
        if config is not None:
            (folder / "test.yaml").write_text(json.dumps(config, default=str))
            arguments = (*arguments, "--configfile", "test.yaml")
        env = {"XDG_CACHE_HOME": str(tmp_path)} | ({"PATH": f"{commands}:{support.PATH}"} if commands else {})
        done = execute(program("snakemake"), *arguments, cwd=folder, expect=expect, env=env)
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

    fewer = snakemake("results/blood/run.json", "--dry-run", config=config | {"screen_shards": 1})
    assert ("estimate/1-of-1.bin" in fewer, "rule scan" in fewer) == (True, False)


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


def test_a_cohort_can_share_its_statistics_and_another_be_made_of_them(snakemake, cohort, tmp_path):
    cohort.run(write_sumstats=True, out=tmp_path / "shared")
    given = {"sumstats": [tmp_path / "shared/sumstats.tsv.gz"], "bfile": cohort.bfile}
    config = {"cohorts": {"people": cohort.files | {"write_sumstats": True}, "published": given}}
    assert "--write-sumstats " in snakemake("--dry-run", "--printshellcmds", config=config)
    snakemake("results/published/run.json", "--cores", 1, config=config)
    edges = placid_mr.load(snakemake.results / "published").edges
    assert len(edges) > 5
    assert edges.equals(placid_mr.run(**given).edges)


def test_layers_are_named_in_the_config_and_spread_over_jobs(snakemake, tmp_path):
    shares = dict.fromkeys(["liver", "fat", "blood"], 1 / 3)
    options = write_tissue_studies(tmp_path / "studies", 1, shares=shares, regions=2).options
    snakemake("--cores", 2, config={"cohorts": {"tissues": options}, "screen_shards": 1, "threads": 1})
    pd.testing.assert_frame_equal(placid_mr.load(snakemake.results / "tissues").edges, placid_mr.run(**options).edges)
    assert len(list((snakemake.results / "_work/tissues/scan").glob("*blood*.bin"))) == 1

    files = TwoLayers(tmp_path).on_disk() | {"transform": {"liver": "none"}}
    planned = snakemake("--dry-run", "--printshellcmds", config={"cohorts": {"people": files}})
    assert f"--expression=muscle={tmp_path}/muscle.tsv " in planned
    assert "--transform=liver=none" in planned
    (tmp_path / "muscle.tsv").unlink()
    assert "muscle.tsv" in snakemake("--dry-run", config={"cohorts": {"people": files}}, expect=1)


def test_a_cohort_waits_for_the_one_whose_edges_it_tests(snakemake, cohort):
    config = {"cohorts": {"first": cohort.files, "second": cohort.files | {"pairs": "results/first"}}}
    planned = snakemake("results/second/run.json", "--dry-run", "--printshellcmds", config=config)
    assert planned.index("wildcards: cohort=first") < planned.index("--pairs=results/first")


def test_lint_passes(snakemake):
    assert "good condition" in snakemake("--lint")


def test_a_mistyped_setting_is_refused(snakemake, cohort):
    assert "cis_windo" in snakemake("--dry-run", config={"cohorts": {"a": cohort.files | {"cis_windo": 1}}}, expect=1)


def test_a_rerun_that_fails_on_a_cluster_loses_nothing(snakemake, cohort, tmp_path):
    groups = tmp_path / "groups.tsv"
    cohort.covariates.assign(group=cohort.covariates["age"] > 50)["group"].to_csv(groups, sep="\t")
    files = cohort.files | {"groups": groups, "genes": None}
    config = {"cohorts": {"a": {k: v for k, v in files.items() if v}}, "screen_shards": 1, "threads": 1}
    out, slurm = snakemake.results / "a", mock_slurm.install(tmp_path / "slurm")
    snakemake("--cores", 1, config=config)
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    assert out / "groups/True/edges.tsv" in before

    rerun = ["--profile", "profiles/slurm", "--retries", 0, "--latency-wait", 1, "--forcerun", "network"]
    rerun += ["--slurm-init-seconds-before-status-checks", 1, "--seconds-between-status-checks", 1]
    (slurm / "placid-mr").symlink_to(program("false"))
    snakemake(*rerun, config=config, commands=slurm, expect=1)
    assert {path: path.read_bytes() for path in before} == before

    (slurm / "placid-mr").unlink()
    written = (out / "run.json").stat().st_mtime_ns
    snakemake(*rerun, config=config, commands=slurm)
    assert (out / "run.json").stat().st_mtime_ns > written
    assert {path: path.read_bytes() for path in before} == before
    jobs = mock_slurm.submitted(slurm)
    assert [state for state, _ in jobs] == ["FAILED", "COMPLETED"]
    assert all("-t 240" in options and re.search(r"--mem \d{4} ", options) for _, options in jobs)


def test_each_rule_asks_for_memory_by_the_size_of_its_input(snakemake, cohort, tmp_path):
    def asked(rule, *targets, **files):
        log = snakemake(*targets, "--dry-run", config={"cohorts": {"a": cohort.files | files}})
        return int(re.search(rf"{rule}:\n(?:    .*\n)*?    resources: .*mem_mb=(\d+)", log)[1])

    with (tmp_path / "large.tsv").open("wb") as stream:
        stream.truncate(2 * 10**9)
    assert asked("prepare", expression=tmp_path / "large.tsv") > 3000

    work, sizes = snakemake.results / "_work/a", {"variants": 2e6, "kinship_entries": 0, "groups": 0, "dosages": 0}
    work.mkdir(parents=True)
    for name in ("study.bin", "chromosomes.txt"):
        (work / name).write_text("")
    needs = []
    for people in (1000, 50_000):
        (work / "sizes.json").write_text(json.dumps(sizes | {"people": people, "genes": 20_000}))
        needs.append(asked("clump", "results/_work/a/instruments.bin"))
    assert needs[0] < 2500 < 6000 < needs[1]
