import os
import shutil

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import placid_mr
from placid_mr import InputError
from placid_mr.core.journal import Journal, Listener
from placid_mr.core.settings import Inputs, Settings
from placid_mr.datasets.individuals.prepare import prepare_individuals
from placid_mr.pipeline.stages import STAGES, Shard, Split, stage_named
from placid_mr.pipeline.work_folder import WorkFolder
from tests.support import execute, library, program


def run_jobs(folder, stage, shards):
    if stage.split is Split.BY_CHROMOSOME:
        for chromosome in (folder.path / "chromosomes.txt").read_text().split():
            folder.run(stage, chromosome=chromosome)
    elif stage.split is Split.BY_SHARD:
        for shard in range(1, shards + 1):
            folder.run(stage, shard=shard, shards=shards)
    else:
        folder.run(stage, shards=shards)


def staged(path, inputs, shards=2, **settings):
    """A work folder after the stages that cannot be left out."""
    folder = WorkFolder(path, Listener(), 1)
    folder.start(Inputs(**inputs), Settings(**settings))
    for stage in STAGES[1:-1]:
        if not stage.optional:
            run_jobs(folder, stage, shards)
    return folder


def with_later_stages(folder, shards=2):
    for stage in STAGES:
        if stage.optional:
            run_jobs(folder, stage, shards)
    return folder


def assert_same_files(folder, expected):
    names = sorted(path.relative_to(expected) for path in expected.rglob("*") if path.is_file())
    assert sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file()) == names
    assert [name for name in names if (folder / name).read_bytes() != (expected / name).read_bytes()] == []


@pytest.mark.parametrize(("shards", "all_stages"), [(1, True), (5, False), (5, True), (15, True)])
def test_any_number_of_shards_writes_what_run_writes(cohort, results, tmp_path, shards, all_stages):
    folder = staged(tmp_path / "work", cohort.files, shards)
    (with_later_stages(folder, shards) if all_stages else folder).finish(shards, tmp_path / "out")
    assert_same_files(tmp_path / "out", results)


@pytest.mark.parametrize(
    ("changes", "settings"),
    [({"genes": None}, {}), ({}, {"method": "paper"}), ({}, {"eqtl_p": 0})],
)
@pytest.mark.thorough
def test_other_kinds_of_run_in_stages(cohort, tmp_path, changes, settings):
    found = with_later_stages(staged(tmp_path, cohort.files | changes, **settings)).finish(2, tmp_path / "out")
    assert found.edges.equals(cohort.run(**changes, **settings).edges)


@pytest.mark.parametrize(
    ("option", "flags", "name"), [("vcf", ["--export", "vcf"], "g.vcf"), ("pfile", ["--make-pgen"], "g")]
)
def test_other_genotypes_in_stages(cohort, network, tmp_path, option, flags, name):
    library("cyvcf2")
    execute(program("plink2"), "--bfile", cohort.bfile, *flags, "--out", tmp_path / "g")
    folder = staged(tmp_path / "work", cohort.files | {"bfile": None, option: tmp_path / name})
    assert folder.finish(2, tmp_path / "out").edges.equals(network.edges)


def test_gathering_refuses_shards_that_do_not_belong(cohort, tmp_path):
    folder, other = staged(tmp_path / "a", cohort.files), staged(tmp_path / "b", cohort.files, maf=0.1)
    shard = folder.path / "screen/2-of-2.bin"
    for spoil, expected in [
        (lambda: shard.write_bytes(shard.read_bytes()[:-9]), "truncated"),
        (lambda: shutil.copy(other.path / "screen/2-of-2.bin", shard), "other inputs or settings"),
        (lambda: shutil.copy(folder.path / "screen/1-of-2.bin", shard), "another shard"),
        (shard.unlink, "missing the shards screen/2-of-2.bin"),
    ]:
        spoil()
        with pytest.raises(InputError, match=expected):
            folder.finish(2, tmp_path / "out")
    assert not (tmp_path / "out").exists()
    shutil.copy(other.path / "scan/3.bin", folder.path / "scan")
    with pytest.raises(InputError, match="other inputs or settings"):
        folder.run(stage_named("clump"))


def test_genotypes_may_get_a_new_time_after_prepare_but_not_new_calls(cohort, tmp_path):
    folder = staged(tmp_path / "work", cohort.files | {"bfile": cohort.plink(tmp_path)})
    os.utime(tmp_path / "changed.bed", (0, 0))
    folder.run(stage_named("scan"), chromosome="1")
    assert (folder.path / "scan" / "1.bin").exists()
    cohort.plink(tmp_path, calls=2 - cohort.calls)
    with pytest.raises(InputError, match="has changed"):
        folder.run(stage_named("scan"), chromosome="1")


def test_half_a_stage_is_refused_and_another_study_drops_it(cohort, tmp_path):
    folder = with_later_stages(staged(tmp_path / "work", cohort.files))
    (folder.path / "estimate/2-of-2.bin").unlink()
    with pytest.raises(InputError, match="missing the shards estimate/2-of-2"):
        folder.finish(2, tmp_path / "out")
    assert (
        staged(folder.path, cohort.files, maf=0.1).finish(2, tmp_path / "out").edges.equals(cohort.run(maf=0.1).edges)
    )


def test_the_fingerprint_covers_objects_in_memory(cohort):
    def of(**changes):
        inputs = cohort.files | {"expression": cohort.expression, "covariates": cohort.covariates} | changes
        return prepare_individuals(Inputs(**inputs), Settings(), Journal()).fingerprint()

    def genotypes(calls):
        variants = cohort.bim.rename(columns={"id": "variant_id"})
        return {
            "bfile": None,
            "genotypes": pd.DataFrame(calls, cohort.fam["iid"], cohort.bim["id"]),
            "variant_positions": variants,
        }

    calls, expression, covariates = cohort.calls.copy(), cohort.expression.copy(), cohort.covariates.copy()
    calls[-1, -1] = (calls[-1, -1] + 1) % 3
    expression.iloc[-1, -1] += 5
    covariates.iloc[-1, 0] += 1
    changed = [{"expression": expression}, {"covariates": covariates}, genotypes(cohort.calls), genotypes(calls)]
    changed.append({"genes": cohort.genes.assign(start=cohort.genes["start"] + 1)})
    assert of() == of()
    assert len({of(), *(of(**change) for change in changed)}) == len(changed) + 1


@pytest.mark.thorough
def test_groups_and_traits_in_stages(cohort, tmp_path):
    people = cohort.covariates
    first_gene = cohort.expression.iloc[0].reindex(people.index)
    (first_gene + people["age"] / 10).iloc[20:].rename("ldl").to_csv(tmp_path / "traits.tsv", sep="\t")
    (people["age"] > 50).rename("group").to_csv(tmp_path / "groups.tsv", sep="\t")
    inputs = {"traits": tmp_path / "traits.tsv", "groups": tmp_path / "groups.tsv"}
    network = cohort.run(**inputs, write_sumstats=True, out=tmp_path / "run")
    assert (len(network.groups), "ldl" in set(network.edges["target"])) == (2, True)

    folder = staged(tmp_path / "work", cohort.files | inputs, 3, write_sumstats=True)
    with_later_stages(folder, 3).finish(3, tmp_path / "out")
    assert_same_files(tmp_path / "out", tmp_path / "run")


@pytest.fixture(scope="module")
def sumstats(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sumstats")
    trait = cohort.expression.iloc[0] + cohort.expression.iloc[5]
    cohort.run(traits=trait.rename("ldl").to_frame(), write_sumstats=True, out=folder / "result")
    return folder / "result/sumstats.tsv.gz"


@pytest.mark.parametrize(
    ("shards", "all_stages", "with_reference", "selects"),
    [(1, True, True, False), (4, True, True, True), (3, False, False, False), (30, True, False, False)],
)
def test_summaries_in_any_number_of_shards(cohort, sumstats, tmp_path, shards, all_stages, with_reference, selects):
    inputs = {"sumstats": [sumstats]}
    if with_reference:
        inputs["bfile"] = cohort.bfile
    if selects:
        inputs["select"] = tmp_path / "select.txt"
        inputs["select"].write_text("\n".join(cohort.expression.index[:-3]))
    network = placid_mr.run(**inputs, out=tmp_path / "run")
    assert (network.edges["probability"] > 0.5).sum() >= 3

    folder = staged(tmp_path / "work", inputs, shards)
    if all_stages:
        with_later_stages(folder, shards)
    folder.finish(shards, tmp_path / "out")
    assert_same_files(tmp_path / "out", tmp_path / "run")


def test_a_reference_that_is_read_once_serves_every_job(cohort, sumstats, tmp_path):
    library("cyvcf2")
    execute(program("plink2"), "--bfile", cohort.bfile, "--export", "vcf", "--out", tmp_path / "g")
    inputs = {"sumstats": [sumstats], "vcf": tmp_path / "g.vcf"}
    found = staged(tmp_path / "work", inputs).finish(2, tmp_path / "out")
    assert found.edges.equals(placid_mr.run(**inputs).edges)
    assert len(list((tmp_path / "work").glob("*.spool"))) == 1


def test_a_shard_does_not_take_on_a_stage_that_was_left_out(cohort, tmp_path):
    folder = staged(tmp_path, cohort.files)
    with pytest.raises(InputError, match=r"missing the shards search/of-2\.bin"):
        folder.run(stage_named("estimate"), shard=1, shards=2)


@given(st.integers(0, 50), st.integers(1, 20))
def test_the_shards_share_out_every_item_once(items, count):
    everything = list(range(items))
    shards = [Shard(number, count) for number in range(1, count + 1)]
    assert [item for shard in shards for item in everything[shard.range_of(items)]] == everything
    assert sorted(item for shard in shards for item in everything[shard.turns]) == everything
