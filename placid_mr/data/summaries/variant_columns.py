"""Read which variant each row of a file is about: from its columns or, where those fall short, from its ID."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.data.summaries.catalogue import Catalogue, CodedVariants
from placid_mr.data.summaries.codes import UNKNOWN_ALLELE, by_category
from placid_mr.data.summaries.keys import NOT_FOUND, id_keys, site_keys

_ID_ROLES = ("id", "other_id")  # in order of preference
_BETWEEN_IDS = re.compile(r"[,;|]")
# This matches chr1_845402_A_G_b38 and 1:845402:A:G, with the reference allele first, and 1:845402:SNP.
_DESCRIBING_ID = (
    r"^(?P<chrom>(?:chr)?(?:\d{1,2}|[XYM]|MT))[_:-](?P<pos>\d+)"
    r"(?:[_:-](?P<ref>[ACGTN]+)[_:/-](?P<alt>[ACGTN]+))?"
    r"(?:[_:](?:b\d+|SNP|SNV|INDEL|INS|DEL|ID|I|D))?$"
)
_IDS_TRIED = 50  # A column is parsed only if one of about this many of its IDs describes its variant.


class _SitesAndAlleles(NamedTuple):
    """Each array is (rows,), and holds 0 for unknown."""

    site: NDArray
    alt: NDArray
    ref: NDArray


def _id_columns(chunk: pd.DataFrame) -> list[pd.Series]:
    return [chunk[role] for role in _ID_ROLES if role in chunk]


def ids_of(chunk: pd.DataFrame, rows: NDArray) -> NDArray:
    """Return the (rows,) IDs of some rows as text, with None for a row that has none."""
    ids = np.full(len(rows), None, object)
    for column in _id_columns(chunk):
        ids = np.where(pd.isna(ids), column.iloc[rows].to_numpy(object, na_value=None), ids)
    return ids


def _keys_of_ids(column: pd.Series, catalogue: Catalogue) -> NDArray:
    """Return the (rows,) keys of a column of IDs.

    A cell may list all of a variant's IDs. The first that the catalogue knows stands for it, or else the first.
    """
    cells = column.cat.categories.to_numpy(object)
    keys = id_keys(cells)
    # One search of all the cells together spares most files a search of each.
    if _BETWEEN_IDS.search("".join(cells.tolist())):
        with_lists = [index for index, cell in enumerate(cells.tolist()) if _BETWEEN_IDS.search(cell)]
        # The whole cell is tried last.
        choices = [[*map(str.strip, _BETWEEN_IDS.split(cell)), cell] for cell in cells[with_lists]]
        ids = pd.Series(choices, index=with_lists, dtype=object).explode()
        is_unknown = catalogue.named(ids.tolist()) == NOT_FOUND
        known_first = ids.iloc[np.argsort(is_unknown, kind="stable")]
        chosen = known_first[~known_first.index.duplicated()]
        keys[chosen.index] = id_keys(chosen.to_numpy(object))
    return by_category(column, keys)


def _parse_ids(column: pd.Series, catalogue: Catalogue) -> _SitesAndAlleles | None:
    """Return what a column's IDs say of their variants, or None if they are mere names."""
    ids = pd.Series(column.cat.categories, dtype=object)
    step = len(ids) // _IDS_TRIED + 1
    if not ids.iloc[::step].str.match(_DESCRIBING_ID).any():
        return None
    parts = ids.str.extract(_DESCRIBING_ID)
    chromosomes = catalogue.chromosomes.encode(parts["chrom"].astype("category"))
    sites = site_keys(chromosomes, parts["pos"].to_numpy(float))
    alt = catalogue.alleles.encode(parts["alt"].astype("category"))
    ref = catalogue.alleles.encode(parts["ref"].astype("category"))
    return _SitesAndAlleles(site=by_category(column, sites), alt=by_category(column, alt), ref=by_category(column, ref))


def _completed_from_ids(given: _SitesAndAlleles, chunk: pd.DataFrame, catalogue: Catalogue) -> _SitesAndAlleles:
    """Take what no row has in a column from the first column of IDs that describe their variants."""
    for column in _id_columns(chunk):
        parsed = _parse_ids(column, catalogue)
        if parsed is not None:
            return _SitesAndAlleles(
                site=given.site if given.site.any() else parsed.site,
                alt=given.alt if given.alt.any() else parsed.alt,
                ref=given.ref if given.ref.any() else parsed.ref,
            )
    return given


def _the_other_of_two(effect_allele: NDArray, ref: NDArray, alt: NDArray) -> NDArray:
    """PLINK 2 tests A1, which may be either the reference allele or the alternative one."""
    return np.select([effect_allele == ref, effect_allele == alt], [alt, ref], UNKNOWN_ALLELE)


def variants_in(chunk: pd.DataFrame, catalogue: Catalogue) -> CodedVariants:
    """Return the variant of each row, in the catalogue's keys and codes."""
    unknown = np.zeros(len(chunk), np.int64)

    def alleles(role: str) -> NDArray:
        return catalogue.alleles.encode(chunk[role]) if role in chunk else unknown

    keys = [_keys_of_ids(column, catalogue) for column in _id_columns(chunk)]
    id_key = keys[0] if keys else unknown
    other_id_key = keys[1] if len(keys) > 1 else unknown

    effect_allele = alleles("effect_allele")
    other_allele = alleles("other_allele")
    ref = alleles("ref")
    alt = alleles("alt")

    has_positions = "chrom" in chunk and "pos" in chunk
    site = unknown
    if has_positions:
        site = site_keys(catalogue.chromosomes.encode(chunk["chrom"]), chunk["pos"].to_numpy())

    has_second_allele = other_allele.any() or ref.any()
    if not has_positions or not has_second_allele:
        site, alt, ref = _completed_from_ids(_SitesAndAlleles(site=site, alt=alt, ref=ref), chunk, catalogue)
    if "effect_allele" not in chunk:
        effect_allele = alt
    if "other_allele" not in chunk:
        other_allele = _the_other_of_two(effect_allele, ref, alt)
    return CodedVariants(
        id_key=id_key, other_id_key=other_id_key, site=site, effect_allele=effect_allele, other_allele=other_allele
    )
