"""Whatever is done to a file, the outcome is a result or an InputError."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from placid_mr import InputError
from placid_mr.core.journal import Journal
from placid_mr.core.settings import Inputs, Settings
from placid_mr.datasets.individuals.prepare import prepare_individuals
from tests.io.test_tables import position_files

pytestmark = pytest.mark.thorough

SCRAPS = [
    b"", b"\t", b"\n", b"\r", b",", b";", b" ", b'"', b"#", b"\0", b"\xff\xfe", b"\x81", b"\xef\xbb\xbf",
    b"NA", b"-", b"1e999", b"9" * 400, "²".encode(), b"\x1f\x8b", b"gene_id", b"IID",
]  # fmt: skip
EDITS = st.lists(
    st.tuples(
        st.integers(0, 60) | st.integers(0, 3000),
        st.sampled_from([0, 0, 1, 3, 20, 200, 10**6]),
        st.sampled_from(SCRAPS),
    ),
    min_size=1,
    max_size=4,
)
FILES = {  # file → the option that takes it
    "expression.tsv": "expression", "phenotypes.bed": "expression", "expression.gct": "expression",
    "genes.tsv": "genes", "genes.bed": "genes", "genes.gtf": "genes", "genes.gff3": "genes",
    "covariates.csv": "covariates", "instruments.tsv": "instruments", "select.txt": "select", "keep.txt": "keep",
    "map.txt": "sample_map", "pairs.txt": "exclude_pairs", "groups.txt": "groups",
    "g.bim": "bfile", "g.fam": "bfile", "snps.txt": "genotypes", "snpsloc.txt": "variant_positions",
}  # fmt: skip


@pytest.fixture(scope="module")
def intact(cohort, tmp_path_factory):
    folder, fam, bim = tmp_path_factory.mktemp("intact"), cohort.fam[:44], cohort.bim[::40]
    cohort.plink(folder, "g", calls=cohort.calls[:44, ::40], bim=bim, fam=fam)
    expression, genes = cohort.expression.iloc[:4, :44], cohort.genes[:4]
    bed = genes[["chrom", "start", "end", "gene_id"]].join(expression, on="gene_id")
    texts = position_files(genes) | {
        "expression.tsv": expression.to_csv(sep="\t"),
        "phenotypes.bed": "#" + bed.to_csv(sep="\t", index=False),
        "expression.gct": "#1.2\n4\t44\n" + expression.to_csv(sep="\t"),
        "genes.tsv": genes.to_csv(sep="\t", index=False),
        "covariates.csv": cohort.covariates[:44].to_csv(),
        "instruments.tsv": "gene_id\tvariant_id\nG01\tsnp1\nG02\tsnp41\n",
        "select.txt": "G01\nG02\nG03\n",
        "keep.txt": "".join(f"{name} {name}\n" for name in fam["iid"]),
        "map.txt": "".join(f"{name}\t{name}\n" for name in fam["iid"]),
        "pairs.txt": "G01\tG02\nG03\tG04\n",
        "groups.txt": "sample,group\n" + "".join(f"{name},{row % 2}\n" for row, name in enumerate(fam["iid"])),
        "snps.txt": pd.DataFrame(cohort.calls[:44, ::40].T, bim["id"], fam["iid"]).to_csv(sep="\t"),
        "snpsloc.txt": bim[["id", "chrom", "pos"]].to_csv(sep="\t", index=False),
    }
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def read_with(folder, name):
    options = {"bfile": folder / "g", "expression": folder / "expression.tsv", "genes": folder / "genes.tsv"}
    if name.startswith("snps"):
        options |= {"bfile": None, "genotypes": folder / "snps.txt", "variant_positions": folder / "snpsloc.txt"}
    elif FILES[name] != "bfile":
        options |= {FILES[name]: folder / name} | ({"genes": None} if name == "phenotypes.bed" else {})
    return prepare_individuals(Inputs(**options), Settings(), Journal())


@pytest.mark.parametrize("name", FILES)
def test_damage_gives_a_result_or_an_input_error(intact, name):
    path, whole = intact / name, (intact / name).read_bytes()
    assert len(read_with(intact, name).cohort.samples) == 44

    @settings(max_examples=60)
    @given(EDITS)
    def damaged(edits):
        data = whole
        for place, length, scrap in edits:
            place %= len(data) + 1
            data = data[:place] + scrap + data[place + length :]
        path.write_bytes(data)
        try:
            assert len(read_with(intact, name).cohort.samples) <= 44
        except InputError as error:
            assert str(error).endswith((".", ")"))

    try:
        damaged()
    finally:
        path.write_bytes(whole)
