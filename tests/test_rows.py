import errno

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from placid_mr import InputError
from placid_mr.core import rows
from placid_mr.core.rows import RowFile, Rows
from placid_mr.io.tables import values
from tests.pipeline.test_shards import staged, with_later_stages
from tests.support import assert_same_network


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(rows, "MOST_IN_MEMORY", 0)
    monkeypatch.setattr(values, "MOST_IN_DOUBLE", 0)


@given(st.lists(st.integers(0, 39), unique=True), st.integers(0, 40), st.integers(0, 40))
def test_a_scratch_file_is_read_and_written_as_an_array_is(as_if_large, some, start, stop):
    rng, on_disk, plain = np.random.default_rng(start), Rows.zeros(40, 7), np.zeros((40, 7), np.float32)
    assert isinstance(on_disk.stored, RowFile)
    indices = [np.array(some, int), slice(start, stop), np.isin(np.arange(40), some), start % 40]
    for index in indices:
        on_disk[index] = plain[index] = rng.normal(size=plain[index].shape)
    for index in [*indices, some * 2, slice(None)]:
        np.testing.assert_array_equal(on_disk[index], plain[index])
    weights, others = rng.normal(size=(3, 40)), rng.normal(size=(2, 7))
    np.testing.assert_allclose(on_disk.combined(weights), weights @ plain, atol=1e-12)
    np.testing.assert_allclose(on_disk.dot(others), plain @ others.T, atol=1e-12)


def test_single_precision_on_disk_gives_the_same_network(cohort, network, as_if_large, tmp_path):
    found = cohort.run()
    assert_same_network(found, network, rtol=1e-3)
    assert not found.edges["effect"].equals(network.edges["effect"])
    assert with_later_stages(staged(tmp_path, cohort.files)).finish(2, tmp_path / "out").edges.equals(found.edges)


def test_a_full_scratch_disk_is_named(cohort, as_if_large, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(RowFile, "_move", full)
    with pytest.raises(InputError, match=r"No space left on device.*TMPDIR"):
        cohort.run()
