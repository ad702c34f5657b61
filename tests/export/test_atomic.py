import contextlib
import errno
import itertools
import json
import os
import shutil
import struct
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
    whole = atomic.last_whole_result(out)
    record = json.loads((whole / "run.json").read_text())
    assert {(whole / name).read_text() for name in record["files"]} == {record["text"]}
    return record["text"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("user_file", ["notes.txt", "figures/notes.txt"])
@pytest.mark.thorough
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


def access(path):
    status = path.stat()
    return status.st_uid, status.st_gid, status.st_mode, {name: os.getxattr(path, name) for name in os.listxattr(path)}


@pytest.fixture
def other_group():
    groups = [4321] if os.getuid() == 0 else [group for group in os.getgroups() if group != os.getgid()]
    return groups[0] if groups else pytest.skip("needs a second group")


def default_acl(group):
    """As Linux stores it: a version, then each entry's kind, permissions and ID."""
    entries = [(0x01, 7, -1), (0x04, 5, -1), (0x08, 7, group), (0x10, 7, -1), (0x20, 0, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


@pytest.mark.skipif(sys.platform != "linux", reason="needs extended attributes")
@pytest.mark.parametrize("user_file", ["notes.txt", "figures/notes.txt"])
def test_a_shared_folder_keeps_its_group_and_permissions(tmp_path, user_file, other_group):
    write(out := tmp_path / "out", "old", ["a", "groups/c"])
    (out / user_file).parent.mkdir(exist_ok=True)
    (out / user_file).write_text("mine")
    for path, mode in ((out, 0o2770), (out / "groups", 0o2750), (out / "a", 0o660), (out / "groups/c", 0o440)):
        os.chown(path, -1, other_group)
        path.chmod(mode)
    with contextlib.suppress(OSError):  # Not every file system has them.
        os.setxattr(out, "system.posix_acl_default", default_acl(other_group))
    before = {path: access(path) for path in (out, *out.rglob("*"))}
    write(out, "new", ["a", "b", "groups/c"])
    assert version_in(out) == "new"
    assert {path: access(path) for path in before} == before
    (out / "by hand").touch()
    assert access(out / "b") == access(out / "by hand")
    assert (out / "b").stat().st_gid == other_group


def test_a_folder_whose_owner_cannot_be_kept_is_not_swapped(tmp_path, monkeypatch):
    write(out := tmp_path / "out", "old", ["a"])
    inode = out.stat().st_ino
    monkeypatch.setattr(atomic, "copy_access", lambda *_: False)
    write(out, "new", ["a"])
    assert (version_in(out), out.stat().st_ino) == ("new", inode)


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("held", ["a", "b", "groups/c", "run.json"])
def test_a_file_held_open_as_on_windows_leaves_the_earlier_result(tmp_path, monkeypatch, held, links):
    write(out := tmp_path / "out", "old", ["a", "b", "groups/c"])
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}

    def refusing(call):
        def guarded(*paths, **options):
            if str(out / held) in map(str, paths) or (call.__name__ == "link" and not links):
                raise PermissionError(errno.EACCES, "Access is denied", str(out / held))
            return call(*paths, **options)

        return guarded

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "_move_beside", lambda staging, _: staging)
        for name in ("replace", "rename", "unlink", *(() if links else ("link",))):
            patch.setattr(os, name, refusing(getattr(os, name)))
        with pytest.raises(placid_mr.InputError, match=f"Close any program that has {(out / held).name} open"):
            write(out, "new", ["a", "b", "d"])
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == before
    write(out, "new", ["a", "b", "d"])
    assert version_in(out) == "new"


def test_groups_that_outlived_their_result_are_replaced(tmp_path):
    write(tmp_path / "groups/x", "old", ["a"])
    write(tmp_path, "new", ["a"])
    assert sorted(os.listdir(tmp_path)) == ["a", "run.json"]
