import json
import os
import pickle
import zipfile
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from placid_mr import InputError
from placid_mr.core.rows import Rows
from placid_mr.pipeline.archive import Archive, write_archive
from placid_mr.pipeline.stage_files import StageFiles

ATOMS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()
VALUES = st.recursive(
    ATOMS,
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.sets(ATOMS) | st.dictionaries(ATOMS, inner),
    max_leaves=12,
)


@dataclass
class Box:
    held: object


def through(path, content):
    write_archive(path, {}, content, [Box])
    return Archive(path, [Box]).content()


@given(VALUES)
def test_plain_values_come_back(tmp_path_factory, value):
    assert through(tmp_path_factory.mktemp("archive") / "a", Box(value)) == Box(value)


def test_arrays_and_tables_come_back_and_open_with_numpy(tmp_path):
    rng = np.random.default_rng(0)
    large, small, matrix = rng.normal(size=(400, 400)), np.arange(6, dtype=np.int8), sparse.eye(3, format="csr")
    table = pd.DataFrame({"id": ["a", "NA"], "x": [np.nan, 1], "kind": pd.Categorical(["u", "v"])}, [3, 5])
    back = through(tmp_path / "a", [large, small, Rows(large), matrix, table, Counter("aab")])
    for found, expected in zip(
        [*back[:2], back[2][:], back[3].toarray()], [large, small, large, np.eye(3)], strict=True
    ):
        np.testing.assert_array_equal(found, expected, strict=True)
    pd.testing.assert_frame_equal(back[4], table)
    assert back[5].most_common(1) == [("a", 2)]
    assert isinstance(back[0].base, np.memmap)
    with np.load(tmp_path / "a", allow_pickle=False) as members:
        np.testing.assert_array_equal(members["1"], large)


class Payload:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize(
    "contents",
    [
        {"class": "Popen", "fields": [["args", "true"]]},
        {"within": "pickled", "start": 0, "shape": [1]},
        {"array": "pickled.npy"},
        {"eval": "1"},
    ],
)
def test_a_stage_file_cannot_run_code(tmp_path, contents):
    files = StageFiles(tmp_path)
    files.save("real.bin", 1)
    header = Archive(tmp_path / "real.bin", []).header | {"name": "forged.bin"}
    with zipfile.ZipFile(tmp_path / "forged.bin", "w") as forged:
        forged.writestr("header.json", json.dumps(header))
        forged.writestr("contents.json", json.dumps(contents))
        with forged.open("pickled.npy", "w") as stream:
            np.save(stream, np.array([Payload(tmp_path / "ran")]), allow_pickle=True)
    with pytest.raises(InputError, match="damaged"):
        files.open("forged.bin")
    assert not (tmp_path / "ran").exists()


def test_a_pickle_of_the_first_release_is_named_and_not_opened(tmp_path):
    (tmp_path / "study.bin").write_bytes(b'{"name": "study.bin"}\n' + pickle.dumps(Payload(tmp_path / "ran")))
    with pytest.raises(InputError, match="earlier release"):
        StageFiles(tmp_path).open("study.bin", first=True)
    assert not (tmp_path / "ran").exists()


def test_a_changed_bit_in_a_mapped_array_is_caught(tmp_path):
    files = StageFiles(tmp_path)
    files.save("a.bin", np.zeros(2**18))
    damaged = bytearray((tmp_path / "a.bin").read_bytes())
    damaged[2**20] ^= 1
    (tmp_path / "a.bin").write_bytes(damaged)
    with pytest.raises(InputError, match="damaged"):
        files.open("a.bin", verify=True)
