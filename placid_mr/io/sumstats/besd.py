"""SMR's binary format: effects in a .besd, variants in the .esi beside it, and probes in the .epi."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.errors import InputError
from placid_mr.io.files import existing_file, readable
from placid_mr.io.sumstats.source import SumstatsFile

# The first word of the file → whether it is sparse, and the bytes of its header. The long header has n second.
_KINDS = {0: (False, 4), 5: (False, 64), 3: (True, 64), 0x40400000: (True, 4)}
_MISSING, _CHUNK_ROWS = -9, 2**18
_ESI = {"chrom": 0, "id": 1, "pos": 3, "effect_allele": 4, "other_allele": 5, "eaf": 6}
_EPI = {"gene_chrom": 0, "gene": 1, "gene_start": 3, "label": 4}
_NUMERIC = {"pos", "eaf", "gene_start"}


def _index(path: Path, roles: dict[str, int]) -> pd.DataFrame:
    kinds = {column: float if role in _NUMERIC else object for role, column in roles.items()}
    try:
        with readable(path):
            table = pd.read_csv(path, sep=r"\s+", header=None, dtype=kinds)
        return pd.DataFrame({role: table[column] for role, column in roles.items() if role != "eaf" or column in table})
    except (ValueError, KeyError) as error:
        raise InputError(f"{path} is not as SMR writes it ({error}). Make the three files again with SMR.") from error


def _rows(table: pd.DataFrame, rows: NDArray) -> dict[str, Any]:
    distinct, places = np.unique(rows, return_inverse=True)
    some = table.iloc[distinct]
    return {role: (some[role] if role in _NUMERIC else some[role].astype("category")).array[places] for role in some}


def _array(stream: IO[bytes], offset: int, dtype: str, count: int) -> NDArray:
    stream.seek(offset)
    return np.frombuffer(stream.read(count * np.dtype(dtype).itemsize), dtype)


class _Effects:
    """For each probe: all its betas, then their standard errors."""

    def __init__(self, path: Path, variants: int, probes: int) -> None:
        self.path, self.variants, size = path, variants, path.stat().st_size
        self.unfit = InputError(
            f"{path} does not fit its .esi and .epi, which list {variants:,} variants and {probes:,} probes. "
            "It may be cut short, or not SMR's. Copy all three again."
        )
        with readable(path), path.open("rb") as stream:
            words = np.frombuffer(stream.read(8).ljust(8, b"\xff"), "<i4").tolist()
            if words[0] not in _KINDS:
                raise self.unfit
            self.sparse, self.values = _KINDS[words[0]]
            self.n = words[1] if self.values > 4 and words[1] > 0 else np.nan
            self.starts = np.arange(2 * probes + 1) * variants
            if self.sparse:  # A count, where each run starts, and the variant of each value come first.
                self.places = self.values + 8 * (2 * probes + 2)
                if size < self.places:
                    raise self.unfit
                self.starts = _array(stream, self.values + 8, "<i8", 2 * probes + 1)
                self.values = self.places + 4 * int(self.starts[-1])
        lengths = np.diff(self.starts)
        if (
            size != self.values + 4 * int(self.starts[-1])
            or (lengths < 0).any()
            or (lengths[::2] != lengths[1::2]).any()
        ):
            raise self.unfit

    def pieces(self) -> Iterator[tuple[NDArray, ...]]:
        """Probes, variants, betas and standard errors."""
        with readable(self.path), self.path.open("rb") as stream:
            for probe, (first, middle) in enumerate(self.starts[:-1].reshape(-1, 2).tolist()):
                for done in range(0, middle - first, _CHUNK_ROWS):
                    count = min(_CHUNK_ROWS, middle - first - done)
                    beta, se = (_array(stream, self.values + 4 * (at + done), "<f4", count) for at in (first, middle))
                    variants = np.arange(done, done + count)
                    if self.sparse:
                        variants = _array(stream, self.places + 4 * (first + done), "<u4", count).astype(int)
                    if variants.max() >= self.variants:
                        raise self.unfit
                    known = se != _MISSING
                    yield np.full(known.sum(), probe), variants[known], beta[known], se[known]


def besd_files(path: Path) -> list[Path]:
    return [existing_file(path.with_suffix(suffix)) for suffix in (".besd", ".esi", ".epi")]


def read_besd(path: Path) -> SumstatsFile:
    besd, esi, epi = files = besd_files(path)

    def chunks() -> Iterator[pd.DataFrame]:
        variants, probes = _index(esi, _ESI), _index(epi, _EPI)
        effects, waiting, rows = _Effects(besd, len(variants), len(probes)), list[tuple[NDArray, ...]](), 0

        def chunk() -> pd.DataFrame:
            probe, variant, beta, se = map(np.concatenate, zip(*waiting, strict=True))
            numbers = {"beta": beta.astype(float), "se": se.astype(float), "n": float(effects.n)}
            return pd.DataFrame(_rows(variants, variant) | _rows(probes, probe) | numbers)

        for piece in effects.pieces():
            waiting.append(piece)
            if (rows := rows + len(piece[0])) >= _CHUNK_ROWS:
                yield chunk()
                waiting, rows = [], 0
        if rows:
            yield chunk()

    return SumstatsFile(str(besd), besd.stem, True, chunks(), files)
