"""Writing a simulated cohort's files."""

import gzip
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

RECORD = "simulation.json"
BED_MAGIC = b"\x6c\x1b\x01"
_BED_CODES = np.array([3, 2, 0], np.uint8)  # for 0, 1 and 2 copies of the first allele


def bed_records(genotypes: NDArray) -> bytes:
    """genotypes: (variants, samples)."""
    codes = np.pad(_BED_CODES[genotypes], ((0, 0), (0, -genotypes.shape[1] % 4)))
    return (codes[:, 0::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6).tobytes()


def gene_ids(count: int) -> list[str]:
    return [f"G{number:0{len(str(count))}}" for number in range(1, count + 1)]


def write_beside_bed(
    folder: Path,
    variants: pd.DataFrame,
    ids: Sequence[str],
    expression: NDArray,
    tables: Mapping[str, pd.DataFrame],
    design: Mapping[str, Any],
) -> None:
    """Everything but the .bed. expression: (samples, genes). Variants are named snp1, snp2 and so on."""
    samples = [f"P{number:05}" for number in range(1, len(expression) + 1)]
    with (folder / "genotypes.bim").open("w") as text:
        places = enumerate(zip(variants["chrom"], variants["pos"], strict=True), start=1)
        text.writelines(f"{chrom}\tsnp{number}\t0\t{pos}\tA\tG\n" for number, (chrom, pos) in places)
    (folder / "genotypes.fam").write_text("".join(f"{name}\t{name}\t0\t0\t0\t-9\n" for name in samples))
    with gzip.open(folder / "expression.tsv.gz", "wt", compresslevel=1) as text:
        text.write("\t".join(["gene_id", *samples]) + "\n")
        row = "%s" + "\t%.4f" * len(samples) + "\n"
        text.writelines(row % (gene, *values.tolist()) for gene, values in zip(ids, expression.T, strict=True))
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.tsv", sep="\t", index=False)
    record = {"simulation": design, "files": sorted(path.name for path in folder.iterdir())}
    (folder / RECORD).write_text(json.dumps(record, indent=1) + "\n")
