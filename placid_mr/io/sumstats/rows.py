"""From a table's rows, with a column for each role, to rows that mean the same in every format."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.scales import LOG_HAZARD
from placid_mr.core.spreadsheets import unguarded
from placid_mr.io.chromosomes import SSF_25
from placid_mr.io.sumstats.columns import Layout

_SWAPPED_CODES = (2, 4, 6, 8, 11, 13)  # the values of hm_code at which the GWAS Catalog's harmoniser swapped alleles
_NO_ERROR = ["PASS", "OK"]  # PLINK's dot has been read as missing.


def _as_text(cells: pd.Series) -> pd.Series:
    return cells.astype(object).where(cells.notna(), "").astype(str).str.lower().str.replace(",", ".")


def numbers_of(rows: pd.DataFrame, role: str) -> NDArray:
    """NaN throughout if no column has the role."""
    if role not in rows:
        return np.full(len(rows), np.nan)
    cells = rows[role]
    if cells.dtype.kind not in "fiu":  # p-values are kept as text.
        cells = pd.to_numeric(_as_text(cells), errors="coerce")
    return cells.to_numpy(float, na_value=np.nan)


def log10_of(cells: pd.Series) -> NDArray:
    """Of p-values, which as text can lie below the range of a float."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if cells.dtype.kind in "fiu":
            return np.log10(cells.to_numpy(float, na_value=np.nan))
        parts = _as_text(cells).str.partition("e")
        mantissa, exponent = (pd.to_numeric(parts[side], errors="coerce").to_numpy(float) for side in (0, 2))
        return np.log10(mantissa) + np.nan_to_num(exponent)


def _renamed(column: pd.Series, new_names: list[str]) -> pd.Series:
    """Categories under new names, of which some may be the same."""
    codes, distinct = pd.factorize(np.array(new_names, object))
    new_codes = np.append(codes, -1)[column.cat.codes.to_numpy()]
    return pd.Series(pd.Categorical.from_codes(new_codes, pd.Index(distinct, dtype=object)), column.index)


def _log_p_values(rows: pd.DataFrame) -> None:
    log10_p = log10_of(rows.pop("p"))
    rows["p_above_one"] = log10_p > 0
    log10_p = pd.Series(np.where(log10_p > 0, np.nan, log10_p), rows.index)
    rows["log10_p"] = rows["log10_p"].fillna(log10_p) if "log10_p" in rows else log10_p


def _turn_hazard_ratios(rows: pd.DataFrame) -> None:
    """The harmoniser inverts the interval of a row whose alleles it swaps, and leaves its hazard ratio as it was."""
    ratio, low, high = (numbers_of(rows, role) for role in ("ratio", "low", "high"))
    swapped = np.isin(numbers_of(rows, "hm_code"), _SWAPPED_CODES)
    with np.errstate(divide="ignore", invalid="ignore"):
        rows["ratio"] = np.where(swapped, 1 / ratio, ratio)
        # The interval is the author's if it is centred on the author's ratio, and not on its inverse.
        as_written = swapped & (np.log(low * high) * np.log(ratio) > 0)
        if "low" in rows and "high" in rows:
            rows["low"] = np.where(as_written, 1 / high, low)
            rows["high"] = np.where(as_written, 1 / low, high)


def standard_rows(rows: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """In place. The result has log10_p for p, eaf for other_frequency, and the boolean `failed` for error_code."""
    if rows.empty:
        return rows
    if "p" in rows:
        _log_p_values(rows)
    if "other_frequency" in rows and "eaf" not in rows:
        rows["eaf"] = 1 - rows.pop("other_frequency")
    if "error_code" in rows:
        codes = rows.pop("error_code")
        if layout.key_of("error_code") == "extra":  # regenie writes other remarks there too.
            rows["failed"] = codes == "TEST_FAIL"
        else:
            rows["failed"] = codes.notna() & ~codes.isin(_NO_ERROR)
    if "hm_code" in rows and "ratio" in rows and layout.scales["ratio"] == LOG_HAZARD:
        _turn_hazard_ratios(rows)
    if layout.n and "n" not in rows and "cases" not in rows:
        rows["n"] = float(layout.n)
    if layout.key_of("pos") in ("basepairlocation", "hmpos") and "chrom" in rows and "chrom" not in layout.chosen:
        chromosomes = rows["chrom"].cat.categories
        rows["chrom"] = _renamed(rows["chrom"], [SSF_25 if name == "25" else name for name in chromosomes])
    if "kind" in rows and "scale" in rows:  # --write-sumstats wrote it, and guarded the names.
        for role in rows.columns[rows.dtypes == "category"]:
            rows[role] = _renamed(rows[role], [unguarded(name) for name in rows[role].cat.categories])
    return rows
