import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from hypothesis import given, settings
from hypothesis import strategies as st

from placid_mr import InputError
from placid_mr.core.journal import Journal
from placid_mr.io.expression import read_labelled_matrix
from placid_mr.io.genotypes.plink1 import Plink1Source
from placid_mr.io.tables import frames, sheets, values
from placid_mr.io.tables.wide import WideLine
from tests.support import assert_same_network, library

pytestmark = pytest.mark.thorough


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(sheets, "MOST_IN_DOUBLE", 0)
    monkeypatch.setattr(values, "MOST_IN_DOUBLE", 0)


@given(st.lists(st.floats(-1e30, 1e30).filter(lambda x: not 0 < abs(x) < 1e-30), min_size=1), st.sampled_from("fegEr"))
def test_a_wide_line_reads_numbers_as_python_does(numbers, form):
    cells = [repr(number) if form == "r" else format(number, form) for number in numbers]
    found = WideLine("\t".join(["gène", *cells, "NA", "", "nan"]), "\t").numbers(1, len(cells) + 4)
    np.testing.assert_allclose(found, [*map(float, cells), *[np.nan] * 3], rtol=1e-15)


@settings(max_examples=500)
@given(st.text("01.-+eEnNa ", max_size=5))
def test_a_wide_line_leaves_all_else_to_the_careful_reader(cell):
    if (found := WideLine(f"g,{cell},1", ",").numbers(1, 3)) is not None:
        np.testing.assert_allclose(found, [np.nan if cell.lower() in {"", "na"} else float(cell), 1], rtol=1e-15)


def test_a_large_text_matrix_is_single_and_its_bad_cell_is_named(cohort, tmp_path, as_if_large):
    matrix = read_labelled_matrix(cohort.files["expression"], Journal())
    assert matrix.values.dtype == np.float32
    np.testing.assert_array_equal(matrix.values, cohort.expression.to_numpy(np.float32))

    damaged = pd.concat([cohort.expression] * 30).reset_index(drop=True).astype(object).rename("g{}".format)
    damaged.iloc[-1, 250] = "1.2.3"
    damaged.to_csv(tmp_path / "e.tsv", sep="\t")
    with pytest.raises(InputError, match=r"line 361.*1\.2\.3"):
        read_labelled_matrix(tmp_path / "e.tsv", Journal())


def test_values_that_single_precision_would_blur_stay_double(cohort, as_if_large):
    matrix = read_labelled_matrix(cohort.expression + 1e7, journal := Journal())
    np.testing.assert_array_equal(matrix.values, cohort.expression + 1e7)
    assert "held in double precision" in journal.notes[-1]


@pytest.mark.parametrize("layout", ["genes in rows", "genes in columns", "long"])
def test_parquet_numbers_never_become_python_objects(field, tmp_path, monkeypatch, layout):
    library("pyarrow")
    table = field.expression if layout == "genes in rows" else field.expression.T
    if layout == "long":
        table = table.rename_axis("sample_id").reset_index().melt("sample_id", var_name="gene_id")
    table.to_parquet(tmp_path / "e.parquet")
    monkeypatch.setattr(sheets, "_HEAD_LINES", 20)
    rows_as_objects, cells = [], frames.Frame._cells
    monkeypatch.setattr(frames.Frame, "_cells", lambda *a: rows_as_objects.append(len(a[1])) or cells(*a))
    found = field.run(expression=tmp_path / "e.parquet")
    assert rows_as_objects == [20]  # The first few tell the layout.
    assert_same_network(found, field.clean)


@pytest.mark.parametrize("people", [301, 150, 9])
def test_calls_are_those_that_bed_reader_reads(cohort, tmp_path, people):
    rng = np.random.default_rng(people)
    prefix = cohort.plink(tmp_path, calls=np.where(rng.random(cohort.calls.shape) < 0.1, np.nan, cohort.calls))
    variants = rng.choice(360, 200)
    samples = np.arange(301) if people == 301 else rng.choice(301, people, replace=False)
    expected = open_bed(f"{prefix}.bed").read((samples, variants)).T
    np.testing.assert_array_equal(Plink1Source(prefix, Journal()).read(variants, samples), expected)


def test_the_log_of_small_values_survives_single_precision(cohort, request):
    small = np.exp(cohort.expression / 4) * 1e-7
    small.iloc[0, 0] = 0
    expected = cohort.run(expression=small, transform="log")
    assert expected.edges["significant"].any()
    request.getfixturevalue("as_if_large")
    assert_same_network(cohort.run(expression=small, transform="log"), expected, rtol=1e-3)
