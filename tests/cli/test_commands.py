import os
import re
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import placid_mr
from placid_mr.cli import terminal
from placid_mr.cli.main import main
from tests.support import execute


@pytest.fixture
def command(monkeypatch, capsys):
    def call(*arguments, expect=0):
        monkeypatch.setattr(sys, "argv", ["placid-mr", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        printed = capsys.readouterr()
        assert stopped.value.code == expect, printed
        return printed

    return call


def test_run_writes_what_the_api_writes_and_sums_it_up(command, cohort, results, tmp_path):
    printed = command("run", *cohort.flags, "--out", tmp_path)
    assert all((tmp_path / path.name).read_bytes() == path.read_bytes() for path in results.iterdir())
    assert "on one instrument" in printed.out
    assert "12 genes in rows" in printed.err
    assert command("run", *cohort.flags, "--out", tmp_path, "--quiet").err == ""


@pytest.mark.parametrize(
    ("flags", "reason"),
    [(["--eqtl-p", "1e-200"], "No gene has an instrument"), (["--fdr", "1e-200"], "No edge is significant")],
)
def test_an_empty_network_is_a_success(command, cohort, tmp_path, flags, reason):
    assert reason in command("run", *cohort.flags, *flags, "--out", tmp_path).out
    assert len(placid_mr.load(tmp_path).to_networkx()) == 0
    assert reason in (tmp_path / "run.json").read_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--keep", "absent.tsv"], "absent.tsv"),
        (["--maf", "2"], "--maf"),
        (["--nonsense"], "--nonsense"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(command, cohort, tmp_path, flags, cause):
    printed = command("run", *cohort.flags, *flags, "--out", tmp_path / "out", expect=2)
    assert cause in printed.err
    assert (printed.out, os.listdir(tmp_path)) == ("", [])


def test_check_says_what_matches_and_what_would_be_dropped(command, cohort, tmp_path):
    cohort.expression.iloc[:, 5:].T.assign(flat=1).to_csv(tmp_path / "e.csv", sep=";", decimal=",")
    printed = command(
        "check", *cohort.flags, "--expression", tmp_path / "e.csv", "--maf", "0.2", "--out", tmp_path / "out"
    ).out
    passing = cohort.run(expression=tmp_path / "e.csv", maf=0.2).provenance["counts"]["variants_passing"]
    for words in (
        "semicolons, decimal commas",
        "13 genes in columns",
        "296 samples matched",
        "constant",
        f"{passing} of 360",
    ):
        assert words in printed
    assert os.listdir(tmp_path) == ["e.csv"]


def test_clump_takes_plinks_flags(command, cohort, tmp_path):
    (tmp_path / "assoc").write_text("rsid\tpv\nsnp1\t1e-9\nsnp2\t1e-7\nsnp300\t1e-8\n")
    flags = ["--clump", tmp_path / "assoc", "--clump-snp-field", "rsid", "--clump-r2", 0.1, "--out", tmp_path / "x"]
    assert "2 clumps" in command("clump", "--bfile", cohort.bfile, *flags, "--clump-field", "pv").out
    assert "snp2(1)" in (tmp_path / "x.clumped").read_text()
    assert "no P column" in command("clump", "--bfile", cohort.bfile, *flags, expect=2).err


def test_simulate_is_seeded_and_has_ld_blocks(command, cohort, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        command("simulate", "--out", tmp_path / name, "--samples", 50, "--genes", 5, "--seed", seed)
    a, b, c = ((tmp_path / name / "genotypes.bed").read_bytes() for name in "abc")
    assert a == b != c
    neighbours = np.diag(np.corrcoef(cohort.calls.T), 1)[:350].reshape(35, 10) ** 2
    assert neighbours[:, :9].mean() > 0.5 > 0.02 > neighbours[:, 9].mean()
    assert "--samples" in command("simulate", "--out", tmp_path / "d", "--samples", 0, expect=2).err


def test_a_simulated_pathway_has_edges_in_the_cases_only(command, tmp_path):
    command("simulate", "--out", tmp_path, "--samples", 900, "--genes", 30, "--pathway", 12)
    truth, pathway, groups, levels = (
        pd.read_csv(tmp_path / name, sep="\t", index_col=0)
        for name in ("true_edges.tsv", "pathway.tsv", "groups.tsv", "expression.tsv.gz")
    )
    of_hub = truth[truth["effect_in_controls"] == 0]
    assert (len(pathway), len(of_hub), {*of_hub.index, *of_hub["target"]} <= {*pathway.index}) == (12, 3, True)
    cases, controls = (levels[members.index].T.cov() for _, members in groups.groupby("group"))
    for hub, edge in of_hub.iterrows():
        gain_in_slope = (cases - controls).at[hub, edge["target"]] / cases.at[hub, hub]
        assert gain_in_slope * edge["effect"] > 0
    assert "--pathway" in command("simulate", "--out", tmp_path / "too", "--genes", 5, "--pathway", 12, expect=2).err


def test_help_imports_nothing_heavy():
    printed = execute(sys.executable, "-X", "importtime", "-m", "placid_mr", "run", "--help")
    assert "--cis-window" in printed.stdout
    assert not any(name in printed.stderr for name in ("numpy", "pandas"))


@pytest.mark.slow
def test_a_terminal_gets_progress_bars(cohort, tmp_path):
    on_terminal = "import pty, sys; sys.exit(pty.spawn(sys.argv[1:]))"
    printed = execute(sys.executable, "-c", on_terminal, "placid-mr", "run", *cohort.flags, "--out", tmp_path, input="")
    assert "100%" in printed.stdout


def test_an_empty_out_is_not_the_working_directory(command, cohort):
    assert "empty" in command("run", *cohort.flags, "--out", "", expect=2).err


def test_clump_leaves_out_plinks_rows_for_covariates(command, cohort, tmp_path):
    first, second = cohort.bim["id"].iloc[[0, -1]]
    (tmp_path / "assoc").write_text(f"SNP TEST P\n{first} ADD 1e-9\n{second} ADD 0.5\n{second} AGE 1e-20\n")
    flags = ["clump", "--bfile", cohort.bfile, "--clump", tmp_path / "assoc", "--out", tmp_path / "out"]
    assert command(*flags).out.startswith("1 clump ")
    assert "not a p-value" in command(*flags, "--clump-field", "SNP", expect=2).err


def test_a_second_file_for_one_option_is_not_dropped_in_silence(command, cohort):
    assert "--genes takes one file" in command("check", "--genes", "first.tsv", *cohort.flags).err


def test_the_demo_shows_a_resolved_locus_and_an_unresolved_one(command, tmp_path):
    printed = command("demo", "--out", tmp_path).out
    target, source = re.search(r"A resolved locus: \S+ moves (\w+)\. Of the \d+ genes .* names (\w+)", printed).groups()
    assert f"{source}\t{target}\t" in (tmp_path / "cohort" / "true_edges.tsv").read_text()
    assert "An unresolved locus: locus:" in printed
    [(target, source)] = re.findall(r"moves (\w+)\. .* names (\w+), by its function", printed)
    assert f"{source}\t{target}\tTrue" in (tmp_path / "cohort" / "true_causes.tsv").read_text()


def test_a_log_tells_the_time_left(capsys, monkeypatch):
    clock = iter(range(500, 1000, 10))
    monkeypatch.setattr(terminal, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    assert list(terminal.Terminal(quiet=False).track("abcdef", "Screening", 6)) == list("abcdef")
    assert capsys.readouterr().err.splitlines() == [
        "Screening...",
        "Screening: 50%, about 0:00:30 left.",
        "Screening: 83%, about 0:00:10 left.",
    ]


def test_publish_copies_only_a_whole_result(command, results, tmp_path):
    command("stage", "publish", "--result", results, "--out", tmp_path / "a")
    assert all((tmp_path / "a" / path.name).read_bytes() == path.read_bytes() for path in results.iterdir())
    (tmp_path / "a" / "genes.tsv").unlink()
    refused = command("stage", "publish", "--result", tmp_path / "a", "--out", tmp_path / "b", expect=2)
    assert "not a whole result folder" in refused.err
    assert not (tmp_path / "b").exists()
