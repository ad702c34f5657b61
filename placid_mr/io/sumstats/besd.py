"""SMR's binary format: effects in a .besd, variants in the .esi beside it, and probes in the .epi."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.io.files import existing_file, readable
from placid_mr.io.sumstats.source import SumstatsFile


@dataclass(frozen=True)
class _Kind:
    """After its header a sparse file has a count of values, where each run of them starts, and each one's variant."""

    header_bytes: int  # The long header has n as its second word.
    count_type: str = ""  # empty for a dense file
    start_type: str = ""
    variant_type: str = ""


# By the first word of the file. The last two are the old sparse forms, in which Westra's eQTLs are published.
_KINDS = {
    0: _Kind(4),
    5: _Kind(64),
    3: _Kind(64, "<u8", "<i8", "<u4"),
    0x40400000: _Kind(4, "<u8", "<i8", "<u4"),
    0x40000000: _Kind(4, "<u8", "<u4", "<u4"),
    0x3F800000: _Kind(4, "<f4", "<f4", "<f4"),
}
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


def _whole(places: NDArray) -> NDArray:
    """The oldest form writes places as floats. Damage there gives a negative place, which is refused."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(places), places, -1).astype(np.int64)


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
            self.kind = kind = _KINDS[words[0]]
            self.values = kind.header_bytes
            self.n = words[1] if kind.header_bytes > 4 and words[1] > 0 else np.nan
            self.starts = np.arange(2 * probes + 1) * variants
            if kind.count_type:
                starts_at = kind.header_bytes + np.dtype(kind.count_type).itemsize
                self.places = starts_at + np.dtype(kind.start_type).itemsize * (2 * probes + 1)
                if size < self.places:
                    raise self.unfit
                self.starts = _whole(_array(stream, starts_at, kind.start_type, 2 * probes + 1))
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
                    if self.kind.count_type:
                        at = self.places + 4 * (first + done)
                        variants = _whole(_array(stream, at, self.kind.variant_type, count))
                    if variants.min() < 0 or variants.max() >= self.variants:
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

    return SumstatsFile(str(besd), besd.stem, True, chunks(), files, "BESD; the effect allele is A1 of the .esi")
