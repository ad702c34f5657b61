"""A small cohort, and the checks that many tests share."""

import importlib
import os
import shutil
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed, to_bed

import placid_mr
from placid_mr.simulate.cohort import CohortDesign, write_cohort

ROOT = Path(__file__).resolve().parents[1]
OLDEST = False
SMALL = CohortDesign(301, 12, 360, 4, eqtl_share=1, edges_per_gene=1.2, pleiotropy=0, seed=3)
MANY_EQTLS = CohortDesign(260, 130, 3900, 10, eqtl_share=1, edges_per_gene=0.2, pleiotropy=0, seed=5)
AWKWARD_NAMES = [
    "</script><img src=x onerror=alert(1)>", "=1+1", 'a "quoted" & <b>gene</b>', "'already", "NA", "-2+3", "@SUM(A1)",
    "001", "$\\frac$", "__proto__", "gène <!--", "+cmd|' /C calc'!A0",
]  # fmt: skip
_IN_BOTH = {"bgen", "pgenlib", "pyarrow", "pysnptools"}
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def _unavailable(what):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{what} is not available")


def real_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists() and os.environ.get("WITHOUT_PUBLIC_DATA"):
        pytest.skip(f"../shared/data/{name} is not available")
    return path if path.exists() else _unavailable(f"../shared/data/{name}")


def program(name):
    return shutil.which(name, path=PATH) or _unavailable(name)


def library(name):
    """Each optional library must be there in CI. The oldest environment has no oracles, and no cyvcf2."""
    top = name.split(".")[0]
    if top not in _IN_BOTH and (top in {"pandas_plink", "anndata"}) != OLDEST:
        pytest.skip(f"{name} is tested by make {'test' if OLDEST else 'test-oldest'}")
    try:
        return importlib.import_module(name)
    except ImportError:
        return _unavailable(name)


def execute(*arguments, expect=0, env=None, **options):
    environment = os.environ | {"PATH": PATH} | (env or {})
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, env=environment, **options)
    assert done.returncode == expect, done.stdout + done.stderr
    return done


def write_plink(prefix, calls, bim, fam):
    """calls: (samples, variants) copies of the .bim's first allele."""
    to_bed(f"{prefix}.bed", np.ascontiguousarray(calls, np.float32))
    for suffix, table in (("bim", bim), ("fam", fam)):
        table.to_csv(f"{prefix}.{suffix}", sep="\t", header=False, index=False)
    return prefix


class SmallCohort:
    def __init__(self, folder, design=SMALL):
        self.truth, self.folder, self.bfile = write_cohort(design, folder), folder, folder / "genotypes"
        self.expression = pd.read_csv(folder / "expression.tsv.gz", sep="\t", index_col=0)
        self.genes = pd.read_csv(folder / "genes.tsv", sep="\t")
        self.bim = pd.read_csv(f"{self.bfile}.bim", sep="\t", names=["chrom", "id", "cm", "pos", "a1", "a2"])
        self.fam = pd.read_csv(f"{self.bfile}.fam", sep="\t", names=["fid", "iid", "pat", "mat", "sex", "trait"])
        self.calls = open_bed(f"{self.bfile}.bed").read()
        rng = np.random.default_rng(0)
        self.covariates = pd.DataFrame(
            {
                "age": rng.normal(50, 9, design.samples).round(2),
                "site": rng.choice(["Genève", "Oslo", "Lund"], design.samples),
            },
            self.fam["iid"].rename("sample_id"),
        )
        self.files = {"bfile": self.bfile, "expression": folder / "expression.tsv.gz", "genes": folder / "genes.tsv"}
        self.flags = [f"--{name}={path}" for name, path in self.files.items()]

    @cached_property
    def clean(self):
        return self.run()

    def run(self, **changes):
        other_genotypes = {"bfile": None} if changes.keys() & {"pfile", "vcf", "bgen", "genotypes"} else {}
        return placid_mr.run(**self.files | other_genotypes | changes)

    def plink(self, folder, name="changed", *, calls=None, bim=None, fam=None):
        """The genotypes again, with some parts replaced."""
        parts = (
            self.calls if calls is None else calls,
            self.bim if bim is None else bim,
            self.fam if fam is None else fam,
        )
        return write_plink(folder / name, *parts)

    def refusal(self, **changes):
        with pytest.raises(placid_mr.InputError) as caught:
            self.run(**changes)
        return str(caught.value)


def notes(network):
    return "\n".join(network.provenance["notes"])


def assert_same_network(found, expected, instruments=("variant_id", "gene_id", "p_value"), rtol=1e-6):
    assert expected.edges["significant"].any(), "Two empty networks would agree."
    for table, columns in (
        ("edges", ["source", "target", "effect", "se", "p_value", "q_value", "significant", "flags"]),
        ("instruments", list(instruments)),
    ):
        ours, theirs = (
            getattr(n, table)[columns].sort_values(columns[:2], ignore_index=True) for n in (found, expected)
        )
        pd.testing.assert_frame_equal(ours, theirs, rtol=rtol, atol=0)
