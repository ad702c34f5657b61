"""Opening the genotypes that the user's options name, as one source."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.core.settings import Inputs, flag
from placid_mr.io.files import each, is_path, suffix_of
from placid_mr.io.genotypes.bgen import BgenSource
from placid_mr.io.genotypes.matrix import MatrixSource, place_variants
from placid_mr.io.genotypes.objects import PandasPlinkSource, SnpReaderSource
from placid_mr.io.genotypes.plink1 import Plink1Source
from placid_mr.io.genotypes.plink2 import Plink2Source
from placid_mr.io.genotypes.source import GenotypeSource, JoinedSource, name_variants
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.io.genotypes.vcf import VcfSource

GENOTYPE_OPTIONS = ("bfile", "pfile", "vcf", "bgen", "genotypes")
# A file that is given as --genotypes is read as if it had been given with the option for its extension.
_OPTION_FOR_SUFFIX = {".bed": "bfile", ".pgen": "pfile", ".vcf": "vcf", ".bcf": "vcf", ".bgen": "bgen"}


def genotype_option(inputs: Inputs) -> str:
    """Return the name of the option that gives the genotypes. There must be exactly one."""
    given = [name for name in GENOTYPE_OPTIONS if each(getattr(inputs, name))]
    if len(given) == 1:
        return given[0]
    flags = " and ".join(map(flag, given))
    which = f"{flags} were" if given else "none was"
    raise InputError(f"Give the genotypes with one of --bfile, --pfile, --vcf, --bgen or --genotypes; {which} given.")


def _is_pandas_plink(value: Any) -> bool:
    """Recognise the (bim, fam, bed) or the DataArray of pandas-plink, without importing it."""
    if isinstance(value, tuple):
        if len(value) != 3:
            return False
        bim, _, _ = value
        return isinstance(bim, pd.DataFrame) and "a0" in bim
    coordinates = set(getattr(value, "coords", ()))
    return coordinates >= {"snp", "iid", "a0"}


def _is_snp_reader(value: Any) -> bool:
    return hasattr(type(value), "sid_count")


def _open_one(
    option: str, value: Any, *, other_ids: Collection[str], spooling: Spooling, journal: Journal
) -> GenotypeSource:
    if _is_pandas_plink(value):
        return PandasPlinkSource(value, journal)
    if _is_snp_reader(value):
        return SnpReaderSource(value)
    if not is_path(value) and not isinstance(value, pd.DataFrame):
        raise InputError(
            f"{option} must be a path, a DataFrame, a pysnptools SnpReader or a pandas-plink array, "
            f"not a {type(value).__name__}. For plain arrays, use placid_mr.placid."
        )
    if option == "genotypes" or not is_path(value):
        option = _OPTION_FOR_SUFFIX.get(suffix_of(value), "genotypes")
    if option == "bfile":
        return Plink1Source(value, journal)
    if option == "pfile":
        return Plink2Source(value, journal)
    if option == "bgen":
        return BgenSource(value, spooling, journal)
    if option == "vcf":
        return VcfSource(value, spooling, journal)
    return MatrixSource(value, other_ids=other_ids, spooling=spooling, journal=journal)


def open_genotypes(inputs: Inputs, other_ids: Collection[str], spooling: Spooling, journal: Journal) -> GenotypeSource:
    """Return all the given genotypes as one source, with any absent or repeated variant IDs replaced.

    `other_ids` are the IDs seen in the other inputs, which tell on which side of a table the samples are.
    """
    option = genotype_option(inputs)
    given = getattr(inputs, option)
    # pandas-plink's tuple is one value, and not a repeated option.
    values = [given] if _is_pandas_plink(given) else each(given)
    parts = [_open_one(option, value, other_ids=other_ids, spooling=spooling, journal=journal) for value in values]
    source = parts[0] if len(parts) == 1 else JoinedSource(parts, journal)
    if inputs.variant_positions is not None:
        place_variants(source, inputs.variant_positions, journal)
    name_variants(source, journal)
    journal.note(f"{source.where}: {len(source.variants):,} variants, {len(source.samples):,} samples.")
    return source
