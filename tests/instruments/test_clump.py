import numpy as np
import pandas as pd
import pytest

from placid_mr.api.clump import ClumpRequest, clump_associations
from placid_mr.core.journal import Journal
from placid_mr.core.settings import Inputs
from placid_mr.instruments import clump
from tests.support import execute, program


def with_gaps(calls, rng):
    return np.where(rng.random(calls.shape) < rng.choice([0, 0.06], calls.shape[1]), np.nan, calls)


def our_clumps(bfile, table, out, p1=0.05, p2=1.0, r2=0.2, kb=250):
    clump_associations(Inputs(bfile=bfile), ClumpRequest(table, p1, p2, r2, kb, "SNP", "P"), out, Journal(), 2)
    return pd.read_csv(out, sep="\t")


def test_r2_equals_plinks(cohort, tmp_path):
    calls = with_gaps(cohort.calls, np.random.default_rng(0))
    execute(
        program("plink1.9"),
        "--bfile",
        cohort.plink(tmp_path, calls=calls),
        "--r2",
        "square",
        "bin",
        "--out",
        tmp_path / "ld",
    )
    rows = np.ascontiguousarray(calls.T, np.float32)
    ours = [clump.squared_correlations(row, rows, clump.moments(rows), np.arange(360)) for row in rows]
    np.testing.assert_allclose(ours, np.fromfile(tmp_path / "ld.ld.bin").reshape(360, 360), atol=1e-9)


@pytest.mark.parametrize(
    ("r2", "kb", "p2", "in_memory"), [(0.1, 10_000, 1, True), (0.3, 80, 1, True), (0.2, 250, 0.1, False)]
)
def test_clumps_equal_plinks_on_homozygous_genotypes(cohort, tmp_path, monkeypatch, r2, kb, p2, in_memory):
    rng = np.random.default_rng(1)
    bim = cohort.bim.assign(pos=20_000 * (cohort.bim.index + 1))  # So that some pairs lie exactly a window apart.
    bfile = cohort.plink(tmp_path, calls=with_gaps(2.0 * (cohort.calls > 0), rng), bim=bim)
    table = tmp_path / "assoc.txt"
    pd.DataFrame({"SNP": bim["id"], "P": (0.99 * rng.random(360) ** 3).round(3) + 3e-5}).to_csv(
        table, sep=" ", index=False
    )
    flags = ["--clump-p1", 0.05, "--clump-p2", p2, "--clump-r2", r2, "--clump-kb", kb]
    execute(program("plink1.9"), "--bfile", bfile, "--clump", table, *flags, "--out", tmp_path / "plink")
    if not in_memory:
        monkeypatch.setattr(clump, "_CALLS_IN_MEMORY", 20_000)
        monkeypatch.setattr(clump, "_CALLS_IN_BLOCK", 1250)
    ours = our_clumps(bfile, table, tmp_path / "ours.clumped", 0.05, p2, r2, kb)
    assert len(ours) > 20
    pd.testing.assert_frame_equal(ours, pd.read_csv(tmp_path / "plink.clumped", sep=r"\s+"), rtol=0.01)


def test_nothing_significant_gives_an_empty_table(cohort, tmp_path):
    (tmp_path / "assoc.txt").write_text("SNP P\nsnp1 0.9\nsnp2 NA\n")
    clumps = our_clumps(cohort.bfile, tmp_path / "assoc.txt", tmp_path / "out.clumped")
    assert (len(clumps), list(clumps)[:3]) == (0, ["CHR", "F", "SNP"])
