"""Files in which something else could pass for the IDs, the header or a value."""

import numpy as np
import pandas as pd
import pytest

from placid_mr.core.journal import Journal
from placid_mr.io import lists
from placid_mr.io.covariates import read_covariates
from placid_mr.io.expression import orient_expression, read_labelled_matrix
from placid_mr.io.ids import Samples
from tests.support import assert_same_network

NUMBERS = [str(number) for number in range(1, 9)]
SAMPLES = Samples(NUMBERS, NUMBERS)
GENES = pd.DataFrame({"gene_id": ["1", "2", "4", "5"], "label": ["A", "B", "C", "D"]})


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "file").write_text(text.replace(" / ", "\n") + "\n")
        return tmp_path / "file"

    return write


def by_sample(line):
    """Rows for samples 8 down to 1, numbered from 1, with age 40 + the sample's ID."""
    return " / ".join(line.format(row=9 - n, id=n, age=40 + n, sex="FM"[n % 2]) for n in range(8, 0, -1))


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (",sample_id,age / " + by_sample("{row},{id},{age}"), 1),
        ('"ID" "age" / ' + by_sample('"{row}" {id} {age}'), 1),
        ("FID ID age / " + by_sample("0 {id} {age}"), 1),
        (by_sample("{id} {id} {age} {sex}"), 2),
        (by_sample("{id} {age}"), 1),
        ("ID age family donor / " + by_sample("{id} {age} {sex} {sex}"), 3),
        ("eid,age,notes / " + by_sample("{id},{age},"), 1),
    ],
)
def test_covariates_reach_the_right_samples(file, text, count):
    covariates = read_covariates(file(text), SAMPLES, Journal())
    assert (covariates[0].values.tolist(), len(covariates)) == (list(range(41, 49)), count)


def test_covariate_values_that_are_not_what_they_seem(file):
    def only(source):
        return read_covariates(source, SAMPLES, Journal())[0]

    assert only(file("#FID IID sex / " + by_sample("0 {id} {sex}"))).levels == ["F", "M"]
    assert only(file("IID drug / 1 None / 2 Statin / 3 NA")).levels == ["None", "Statin"]
    np.testing.assert_array_equal(only(file("IID age / 1 -9 / 2 50")).values[:2], [np.nan, 50])
    assert len(only(pd.DataFrame({"batch": pd.Categorical([1, 2, 3]), "x": list("abc")}, [3, 1, 2])).levels) == 3
    with pytest.raises(ValueError, match="#VALUE!"):
        only(file("IID n / 1 0 / 2 1 / 3 #VALUE!"))


@pytest.mark.parametrize(
    "text",
    [
        "1\t2\t3\t / a\t1\t2\t3\t / b\t4\t5\t6\t",
        ",sample_id,a,b / 1,3,3,6 / 2,1,1,4 / 3,2,2,5",
        "gene_id gc seqnames start end width strand 1 2 3 / a 0.4 1 5 9 5 + 1 2 3 / b 0.5 1 7 9 3 - 4 5 6",
        "Ensembl Name 1 2 3 / a x 1 2 3 / b y 4 5 6",
    ],
)
def test_expression_reaches_the_right_samples(file, text):
    read = orient_expression(read_labelled_matrix(file(text), Journal()), SAMPLES, Journal())
    expected = {"1": {"a": 1, "b": 4}, "2": {"a": 2, "b": 5}, "3": {"a": 3, "b": 6}}
    assert pd.DataFrame(read.values, read.genes, read.samples).to_dict() == expected


def test_wells_are_samples_and_a_workbook_may_have_a_margin(tmp_path):
    wells = ["A1", "A2", "S1", "S2"]
    pd.DataFrame(np.eye(4), list("abcd"), wells).to_excel(tmp_path / "e.xlsx", startcol=2, startrow=1)
    read = orient_expression(read_labelled_matrix(tmp_path / "e.xlsx", Journal()), Samples(wells, wells), Journal())
    assert (read.samples, read.genes) == (wells, list("abcd"))


@pytest.mark.parametrize("text", ['"x" / "1" 4 / "2" 5', "4,5", "C / D", "rank gene / 1 4 / 2 5"])
def test_select(file, text):
    assert lists.read_selection(file(text), GENES, Journal()).tolist() == [2, 3]


@pytest.mark.parametrize("text", ['"V1" "V2" / "1" "C" "D"', ",TF,target / 1,C,D", "C pp D"])
def test_excluded_pairs(file, text):
    assert sorted(lists.read_gene_pairs(file(text), GENES, Journal()).ravel()) == [2, 3]


@pytest.mark.parametrize("text", ['"IID" / "1" 7 / "2" 8', "ID age / 7 3 / 8 4", "1 7 / 1 8"])
def test_keep(file, text):
    assert lists.read_keep(file(text), SAMPLES, Journal()).tolist() == [6, 7]


def test_keep_as_a_series():
    for series in (pd.Series([8, 7], [1, 2]), pd.Series([False, True, True], ["1", "7", "8"])):
        assert lists.read_keep(series, SAMPLES, Journal()).tolist() == [6, 7]


def test_groups(file):
    for text in ("7 donor / 8 None / 1 donor", "group sample_id sex / donor 7 F / None 8 M / donor 1 M"):
        assert lists.read_groups(file(text), SAMPLES, Journal()) == {6: "donor", 7: "None", 0: "donor"}
    with pytest.raises(ValueError, match="Name one group"):
        lists.read_groups(file("sample disease sex / 1 case M / 2 control F"), SAMPLES, Journal())


@pytest.mark.parametrize(
    ("text", "asked"),
    [
        ("genotype_id expression_id / 7 1 / 8 2", ["1", "2"]),
        ("1 7 / 2 8", ["1", "2"]),
        ('"left" "right" / "1" "R-1" 7 / "2" "R-2" 8', ["R.1", "R.2"]),
        ("FID IID run / 7 7 a / 8 8 b / 1 1 NA / 2 2 NA", ["a", "b"]),
    ],
)
def test_sample_maps(file, text, asked):
    mapped = lists.with_aliases(SAMPLES, [lists.read_sample_map(file(text), Journal())], Journal())
    assert mapped.match(asked).tolist() == [6, 7]


def test_categories_in_another_case_are_joined_aloud(file):
    journal, path = Journal(), file("IID sex / 1 male / 2 Male / 3 male / 4 female / 5 female / 6 femal")
    assert read_covariates(path, SAMPLES, journal)[0].levels == ["femal", "female", "male"]
    assert ["Male as male" in journal.warnings[0], "'femal'" in journal.warnings[1]] == [True, True]
    assert lists.read_groups(path, SAMPLES, Journal())[1] == "male"


@pytest.mark.parametrize("flipped", [False, True])
def test_ids_may_stand_in_the_last_column(cohort, network, tmp_path, flipped):
    table = cohort.expression.T.rename_axis("sample_id") if flipped else cohort.expression.rename_axis("gene_id")
    table.reset_index().iloc[:, ::-1].to_csv(tmp_path / "last.csv", index=False)
    assert_same_network(cohort.run(expression=tmp_path / "last.csv"), network)


def test_totals_and_tallies_are_not_genes(cohort, network):
    extra = pd.DataFrame({"Total": cohort.expression.sum(), "__no_feature": cohort.expression.max()}).T
    found = cohort.run(expression=pd.concat([cohort.expression, extra]))
    assert found.genes["role"].tail(2).tolist() == ["dropped", "dropped"]
    assert_same_network(found, network)
