"""Writing a simulated cohort's files."""

import gzip
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

RECORD = "simulation.json"  # This file holds the design, and lists the other files.
BED_MAGIC = b"\x6c\x1b\x01"  # These bytes start a PLINK 1 .bed that has a record for each variant.
_BED_CODES = np.array([0b11, 0b10, 0b00], np.uint8)  # for 0, 1 and 2 copies of the first allele
_CALLS_PER_BYTE = 4


def bed_records(genotypes: NDArray) -> bytes:
    """Return allele counts, (variants, samples), as the records of a .bed."""
    padding = -genotypes.shape[1] % _CALLS_PER_BYTE
    codes = np.pad(_BED_CODES[genotypes], ((0, 0), (0, padding)))
    # Each call takes two bits, and the first sample of a byte has the lowest.
    packed = codes[:, 0::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6
    return packed.tobytes()


def gene_ids(count: int) -> list[str]:
    """Return IDs of one width, such as G01 to G12."""
    width = len(str(count))
    return [f"G{number:0{width}}" for number in range(1, count + 1)]


def sample_ids(count: int) -> list[str]:
    return [f"P{number:05}" for number in range(1, count + 1)]


def edge_table(effects: Mapping[tuple[int, int], float], ids: NDArray) -> pd.DataFrame:
    rows = [(ids[source], ids[target], round(effect, 4)) for (source, target), effect in effects.items()]
    return pd.DataFrame(sorted(rows), columns=["source", "target", "effect"])


def variant_id(index: int) -> str:
    """Return the ID of the variant at an index of the .bed: snp1, snp2 and so on."""
    return f"snp{index + 1}"


def _write_bim(path: Path, variants: pd.DataFrame) -> None:
    with path.open("w") as stream:
        for index, (chrom, pos) in enumerate(zip(variants["chrom"], variants["pos"], strict=True)):
            stream.write(f"{chrom}\t{variant_id(index)}\t0\t{pos}\tA\tG\n")


def _write_fam(path: Path, samples: Sequence[str]) -> None:
    path.write_text("".join(f"{sample}\t{sample}\t0\t0\t0\t-9\n" for sample in samples))


def write_expression(path: Path, expression: NDArray, genes: Sequence[str], samples: Sequence[str]) -> None:
    line_format = "%s" + "\t%.4f" * len(samples) + "\n"
    with gzip.open(path, "wt", compresslevel=1) as stream:
        stream.write("\t".join(["gene_id", *samples]) + "\n")
        for gene, values in zip(genes, expression.T, strict=True):
            stream.write(line_format % (gene, *values.tolist()))


def write_beside_bed(
    folder: Path,
    *,
    variants: pd.DataFrame,  # chrom and pos, in the order of the .bed
    genes: Sequence[str],
    expression: NDArray,  # (samples, genes)
    tables: Mapping[str, pd.DataFrame],  # by the name of their file, without .tsv
    design: Mapping[str, Any],
) -> None:
    """Write every file of a cohort but the .bed, which must be in the folder already."""
    samples = sample_ids(len(expression))
    write_expression(folder / "expression.tsv.gz", expression, genes, samples)
    write_the_rest(folder, variants=variants, samples=samples, tables=tables, design=design)


def write_the_rest(
    folder: Path,
    *,
    variants: pd.DataFrame,
    samples: Sequence[str],
    tables: Mapping[str, pd.DataFrame],
    design: Mapping[str, Any],
) -> None:
    """Do as `write_beside_bed` does, where the expression is in the folder too."""
    _write_bim(folder / "genotypes.bim", variants)
    _write_fam(folder / "genotypes.fam", samples)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.tsv", sep="\t", index=False)
    record = {"simulation": design, "files": sorted(path.name for path in folder.iterdir())}
    (folder / RECORD).write_text(json.dumps(record, indent=1) + "\n")
