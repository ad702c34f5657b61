"""Chromosome names, as different programs and species write them."""

import re
from collections.abc import Iterable

_ROMAN = {
    "X" * (number // 10) + ["", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX"][number % 10]: number
    for number in range(1, 40)
}
_UNPLACED = frozenset({"", "0", ".", "NA", "NAN", "NONE"})
_SYNONYMS = {"M": "MT", "MITO": "MT", "MTDNA": "MT", "XY": "X", "PAR": "X", "PAR1": "X", "PAR2": "X"}
_HUMAN_AUTOSOMES = 22
SSF_25 = "25 or MT"  # GWAS-SSF writes the human mitochondrion as 25, which in other species is an autosome.
_WORM_AUTOSOMES = 5
# Alternative haplotypes, patches and unplaced contigs, as UCSC, Ensembl, GenBank and RefSeq name them.
_PATCH = re.compile(r"_(ALT|FIX|RANDOM|PATCH|CTG|HAP|MHC)|^(UN|LRG_|HSCHR|HG\d|N[TW]_|[A-Z]{2}\d{6})")


def plain_chromosome(name: str) -> str:
    """A pseudoautosomal region is on X, whose positions it has."""
    plain = re.sub(r"^CHR(OM(OSOME)?)?[_ ]?", "", name.strip().upper())
    plain = plain.removesuffix(".0")  # A column of numbers with a gap in it is saved as floats.
    plain = plain.lstrip("0") or "0" if plain.isdigit() else plain
    return _SYNONYMS.get(plain, plain)


def is_unplaced(chromosome: str) -> bool:
    return plain_chromosome(chromosome) in _UNPLACED


def rank_of_copy(chromosome: str) -> int:
    """Of a gene's copies the lowest stands: one on a chromosome before Y's copy of it, and that before a patch's."""
    plain = plain_chromosome(chromosome)
    return 2 if _PATCH.search(plain) else int(plain == "Y")


def _numbers(keys: Iterable[str]) -> set[int]:
    return {int(key) for key in keys if key.isdecimal()}


def _arabic(own: set[str], other: set[str]) -> dict[str, str]:
    """X is ten in yeast, and a sex chromosome in the worm, which has only five others."""
    numerals = own & _ROMAN.keys()
    if not numerals - {"X"} or own & {"1", "2", "3"}:
        return {}
    largest = max(_ROMAN[key] for key in (own | other) & _ROMAN.keys() - {"X"})
    is_ten = largest > _WORM_AUTOSOMES or ("10" in other and "X" not in other)
    return {key: str(_ROMAN[key]) for key in numerals if key != "X" or is_ten}


def _lettered(own: set[str], other: set[str]) -> dict[str, str]:
    """PLINK numbers X, Y, their shared region and MT on from the last autosome. The other file tells which that is."""
    ours, theirs = _numbers(own), _numbers(other)
    last, highest = max(theirs, default=0), max(ours, default=0)
    whole = theirs == set(range(1, last + 1)) and last > 2 and last < highest <= last + 4
    # A human annotation can lack its smallest chromosomes. Genotypes of mice or rats seldom use every code up to 23.
    if last <= _HUMAN_AUTOSOMES and highest <= _HUMAN_AUTOSOMES + 4 and (not whole or last > 20 or {22, 23} <= ours):
        last = _HUMAN_AUTOSOMES
    elif not whole:
        return {}
    first, second = ("Z", "W") if "Z" in other else ("X", "Y")
    letters = {last + 1: first, last + 2: second, last + 3: first, last + 4: "MT"}
    if any(code in ours and letter in own for code, letter in letters.items() if code != last + 3):
        return {}  # A file with both forms means them as different chromosomes.
    return {str(code): letter for code, letter in letters.items() if code in ours and letter in other}


def spelled_like(names: Iterable[str], others: Iterable[str]) -> dict[str, str]:
    """From each of one file's names to how another file writes that chromosome, or would."""
    ours, theirs = chromosome_keys(names, others)
    spelling = {key: name for name, key in sorted(theirs.items())}
    if any(plain_chromosome(name) in _ROMAN and key.isdecimal() for name, key in theirs.items()):
        spelling = {str(number): numeral for numeral, number in _ROMAN.items()} | spelling
    return {name: spelling.get(key, key) for name, key in ours.items()}


def chromosome_keys(first: Iterable[str], second: Iterable[str]) -> list[dict[str, str]]:
    """For each of two files, name → a key that is equal for the same chromosome, and empty for none."""
    keys = [{name: plain_chromosome(name) for name in names} for names in (first, second)]
    for recoding in (_arabic, _lettered):
        a, b = (set(each.values()) - _UNPLACED for each in keys)
        keys = [
            {name: new.get(key, key) for name, key in each.items()}
            for each, new in zip(keys, (recoding(a, b), recoding(b, a)), strict=True)
        ]
    return [{name: "" if key in _UNPLACED else key for name, key in each.items()} for each in keys]
