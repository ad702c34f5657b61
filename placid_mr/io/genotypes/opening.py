"""From the user's options to one genotype source."""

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
_OPTION_FOR_SUFFIX = {".bed": "bfile", ".pgen": "pfile", ".vcf": "vcf", ".bcf": "vcf", ".bgen": "bgen"}


def genotype_option(inputs: Inputs) -> str:
    given = [name for name in GENOTYPE_OPTIONS if each(getattr(inputs, name))]
    if len(given) != 1:
        got = " and ".join(map(flag, given)) + " were" if given else "none was"
        raise InputError(f"Give the genotypes with one of --bfile, --pfile, --vcf, --bgen or --genotypes; {got} given.")
    return given[0]


def _is_pandas_plink(value: Any) -> bool:
    if isinstance(value, tuple):
        return len(value) == 3 and isinstance(value[0], pd.DataFrame) and "a0" in value[0]
    return {"snp", "iid", "a0"} <= set(getattr(value, "coords", ()))


def _open(option: str, value: Any, other_ids: Collection[str], spooling: Spooling, journal: Journal) -> GenotypeSource:
    if _is_pandas_plink(value):
        return PandasPlinkSource(value, journal)
    if hasattr(type(value), "sid_count"):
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
    return VcfSource(value, spooling, journal) if option == "vcf" else MatrixSource(value, other_ids, spooling, journal)


def open_genotypes(inputs: Inputs, other_ids: Collection[str], spooling: Spooling, journal: Journal) -> GenotypeSource:
    option = genotype_option(inputs)
    given = getattr(inputs, option)
    values = [given] if _is_pandas_plink(given) else each(given)
    parts = [_open(option, value, other_ids, spooling, journal) for value in values]
    source = parts[0] if len(parts) == 1 else JoinedSource(parts, journal)
    if inputs.variant_positions is not None:
        place_variants(source, inputs.variant_positions, journal)
    name_variants(source, journal)
    journal.note(f"{source.where}: {len(source.variants):,} variants, {len(source.samples):,} samples.")
    return source
