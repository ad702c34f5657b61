import errno
import itertools
import json
import os
import shutil
import sys

import pytest

import placid_mr
from placid_mr.export import atomic, folder
from tests.support import execute


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir() if file.is_file()}


def write(out, text, names):
    with atomic.whole_folder(out) as staging:
        for name in names:
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(text)
        (staging / "run.json").write_text(json.dumps({"files": names, "text": text}))


def version_in(out):
    whole = atomic.whole_result(out)
    record = json.loads((whole / "run.json").read_text())
    assert {(whole / name).read_text() for name in record["files"]} == {record["text"]}
    return record["text"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("user_file", ["notes.txt", "figures/notes.txt"])
def test_death_at_any_step_leaves_one_whole_result(tmp_path, user_file):
    """A subfolder of the user's rules out the one-step exchange, so this covers both ways of writing."""
    seen = set()
    for last_step in itertools.count():
        out = tmp_path / str(last_step)
        write(out, "old", ["a", "b", "groups/c"])
        (out / user_file).parent.mkdir(exist_ok=True)
        (out / user_file).write_text("mine")
        if not (child := os.fork()):
            steps = itertools.count()
            sys.addaudithook(
                lambda event, _, s=steps, n=last_step: (
                    event.startswith(("os.", "open")) and next(s) == n and os._exit(9)
                )
            )
            try:
                write(out, "new", ["a", "b", "d"])
            finally:
                os._exit(0)
        finished = os.waitpid(child, 0)[1] == 0
        seen.add(version_in(out))
        assert (out / user_file).read_text() == "mine"
        write(out, "newest", ["a", "b", "d"])
        visible = {path.name for path in out.iterdir() if not path.name.startswith(".")}
        assert (version_in(out), visible) == ("newest", {"a", "b", "d", "run.json", user_file.split("/")[0]})
        if finished:
            break
    assert seen == {"old", "new"}


def test_a_full_disk_leaves_the_earlier_result(marked_up, results, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    out = shutil.copytree(results, tmp_path / "out")
    monkeypatch.setattr(folder, "write_report", full)
    for target in (out, tmp_path / "new"):
        with pytest.raises(placid_mr.InputError, match="No space left"):
            marked_up.write(target)
    assert contents(out) == contents(results)
    assert os.listdir(tmp_path) == ["out"]


@pytest.mark.slow
def test_a_real_write_failure_exits_2_and_leaves_the_earlier_result(cohort, results, tmp_path):
    out = shutil.copytree(results, tmp_path / "out")
    done = execute(
        "bash",
        "-c",
        'ulimit -f 200; exec placid-mr "$@"',
        "-",
        "run",
        *cohort.flags,
        "--fdr=0.2",
        "--out",
        out,
        expect=2,
    )
    assert "could not be written" in done.stderr
    assert contents(out) == contents(results)


def test_a_file_of_the_users_is_never_replaced(cohort, tmp_path):
    shutil.copy(cohort.files["genes"], tmp_path)
    assert "genes.tsv, which this command did not write" in cohort.refusal(out=tmp_path)
    assert "did not write" in cohort.refusal(out=cohort.folder)  # Nor a simulated cohort's.
    assert "is a file" in cohort.refusal(out=tmp_path / "genes.tsv" / "results")
    assert os.listdir(tmp_path) == ["genes.tsv"]


def test_writing_into_the_working_directory(network, marked_up, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    marked_up.write(".")
    network.write(".")
    assert placid_mr.load(".").edges.equals(network.edges)
