"""Samples that are not who they say: swapped, shifted, repeated."""

import numpy as np
import pandas as pd
import pytest

import placid_mr
from placid_mr.api.check import check_inputs
from placid_mr.core.settings import split_options
from tests.support import assert_same_network, notes, real_data


def said(network):
    return "\n".join(network.warnings)


def relabelled(field, **new):
    return field.expression.rename(columns=new)


def test_clean_data_pass_every_check(field):
    assert field.clean.warnings == []
    assert (field.clean.samples["identity"] == "match").mean() > 0.99
    assert field.clean.suggested_sample_map is None
    statuses = {check: found["status"] for check, found in field.clean.provenance["health"].items()}
    assert statuses.pop("Cross-mapping") == "unchecked"
    assert set(statuses.values()) == {"ok"}
    assert len(statuses) == 7


def test_with_few_eqtls_it_says_that_it_could_not_check(network):
    assert "Could not check that each sample's expression fits" in notes(network)
    assert set(network.samples["identity"]) == {""}


def test_swaps_are_named_and_the_suggested_map_mends_them(field, tmp_path):
    swapped = relabelled(field, P00003="P00009", P00009="P00020", P00020="P00003")
    found = field.run(expression=swapped, out=tmp_path)
    wrong = found.samples.query("identity == 'mismatch'").set_index("sample_id")["best_match"]
    assert wrong.to_dict() == {"P00003": "P00020", "P00009": "P00003", "P00020": "P00009"}
    assert "Likely sample mix-ups: for 3 of" in said(found)
    assert "P00009" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert placid_mr.load(tmp_path).suggested_sample_map.equals(found.suggested_sample_map)
    assert not found.edges.equals(field.clean.edges)
    mended = field.run(expression=swapped, sample_map=tmp_path / "suggested_sample_map.tsv", out=tmp_path)
    assert_same_network(mended, field.clean)
    assert not (tmp_path / "suggested_sample_map.tsv").exists()


@pytest.mark.slow
def test_the_map_copes_with_owners_who_are_absent_unmeasured_or_taken(field, tmp_path):
    expression = field.expression.assign(
        P00001=field.expression["P00260"], P00002=field.expression["P00100"], P00003=field.expression["P00101"]
    ).drop(columns=["P00100", "P00260"])
    age = pd.DataFrame({"age": np.sqrt(np.arange(260))}, field.fam["iid"])
    options = {"expression": expression, "covariates": age}
    options["bfile"] = field.plink(tmp_path, calls=field.calls[:-1], fam=field.fam[:-1])
    found = field.run(**options)
    assert found.samples["best_match"][:3].tolist() == ["", "P00100", "P00101"]
    assert found.suggested_sample_map["genotype_id"][:3].tolist() == ["NA", "P00100", "NA"]
    mended = field.run(**options, sample_map=found.suggested_sample_map).samples.set_index("sample_id")
    assert "mismatch" not in set(mended["identity"])
    assert mended.loc["P00100", "expression_id"] == "P00002"
    assert mended.loc[["P00001", "P00002", "P00260"], "reason"].tolist() == [
        "left out by --sample-map",
        "no expression",
        "only in the covariates",
    ]


@pytest.mark.slow
def test_a_block_of_labels_that_slipped_is_found_by_check_too(field):
    names = list(field.expression)
    slipped = relabelled(field, **dict(zip(names[50:90], np.roll(names[50:90], 1), strict=True)))
    wrong = field.run(expression=slipped).samples["identity"] == "mismatch"
    assert wrong[50:90].sum() >= 38
    assert wrong.sum() == wrong[50:90].sum()
    assert "Likely sample mix-ups" in "".join(check_inputs(*split_options(field.files | {"expression": slipped})))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda names: np.roll(names, 1), "shifted by 1 to the right"),
        (lambda names: np.roll(names, -2), "shifted by 2 to the left"),
        (lambda names: names[::-1], "reversed"),
        (np.random.default_rng(0).permutation, "in the order of the genotypes"),
    ],
)
def test_labels_that_slipped_for_everyone(field, slip, words):
    expression = field.expression.set_axis(slip(list(field.expression)), axis=1)
    found = field.run(expression=expression)
    assert words in said(found)
    assert_same_network(field.run(expression=expression, sample_map=found.suggested_sample_map), field.clean)


@pytest.mark.slow
def test_a_slip_that_starts_part_of_the_way_along_spares_the_rest(field):
    names = list(field.expression)
    expression = field.expression.set_axis([*names[:40], *np.roll(names[40:], 1)], axis=1)
    found = field.run(expression=expression)
    assert (found.samples["identity"] == "mismatch").tolist() == [False] * 40 + [True] * 220
    assert_same_network(field.run(expression=expression, sample_map=found.suggested_sample_map), field.clean)


@pytest.mark.slow
def test_labels_scrambled_past_mending_are_suspected(field):
    scrambled = field.expression.sample(frac=1, axis=1, random_state=0).set_axis(field.expression.columns, axis=1)
    assert "unless the sample labels are mixed up" in said(field.run(expression=scrambled))


@pytest.mark.slow
def test_a_noisy_sample_is_no_mix_up(field):
    noise = np.random.default_rng(0).normal(0, 1.5, (130, 10))
    expression = field.expression.copy()
    expression.iloc[:, :10] += noise
    assert "mismatch" not in set(field.run(expression=expression).samples["identity"])


def test_people_entered_twice_are_named(field, tmp_path):
    calls = np.vstack([field.calls[:-1], field.calls[:1]])
    calls[-1, ::50] = 1  # genotyping errors
    found = field.run(bfile=field.plink(tmp_path, calls=calls))
    assert found.samples["same_genotypes"].tolist() == ["P00260", *[""] * 258, "P00001"]
    assert "1 pair of samples with the same genotypes" in said(found)


def test_every_sample_has_a_row_and_a_reason(cohort):
    covariates = cohort.covariates.drop("P00003")
    found = cohort.run(
        expression=cohort.expression.rename(columns={"P00001": "other"}),
        covariates=covariates,
        keep=cohort.fam["iid"].drop(1).tolist(),
    ).samples
    assert found.query("not used").set_index("sample_id")["reason"].to_dict() == {
        "P00001": "no expression",
        "P00002": "not in --keep",
        "P00003": "a covariate is missing in the covariates table (age, site)",
        "other": "no genotypes",
    }
    assert found["used"].sum() == 298


@pytest.mark.slow
def test_the_published_mix_ups_in_mice():
    folder = real_data("mouse_b6btbr_islet")
    files = {name: folder / f"{name}.tsv" for name in ("genes", "covariates")}
    found = placid_mr.run(
        bfile=folder / "genotypes", expression=folder / "expression.tsv.gz", cis_window="5Mb", **files
    )
    known = pd.read_csv(folder / "known_mixups.tsv", sep="\t").query("problem != 'probably_correct'")
    checked = found.samples.query("identity != ''")
    named, published = checked["identity"] == "mismatch", checked["sample_id"].isin(known["sample_id"])
    assert published.sum() > 70
    assert named[published].mean() >= 0.85
    assert named[~published].sum() <= 5
