"""The one place where sample and gene names from different files are matched."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal

_ENSEMBL_VERSION = re.compile(r"^(ENS[A-Z]*\d+)\.\d+(_\d+)?", re.IGNORECASE)  # GENCODE's lift to GRCh37 adds _2.

# Programs put these around a sample's name.
_AFFIXES = re.compile(
    r"^.*[/\\](?!(Aligned|quant\.|abundance\.))"  # folders, but for one that is itself named after the sample
    r"|^(LFQ[ .]intensity|Intensity|iBAQ)[ .]"  # what was measured
    r"|[._/]?(Aligned\.(sortedByCoord\.)?out|(\.?(sorted|markdup|dedup))*)\.(bam|cram|sam)$"  # an alignment's ending
    r"|\.(genes\.results|AVG_Signal|CEL|RCC)$"  # other endings
    r"|/(quant\.sf|abundance\.tsv)$"  # a file in the sample's folder
)

_R_VALID_START = re.compile(r"[^\W\d_]|\.(?!\d)")  # A name starts with a letter, or with a point before no digit.
_R_RESERVED_WORDS = {"NA", "TRUE", "FALSE", "NULL", "Inf", "NaN"}


class _Rule(NamedTuple):
    """A way of matching names: two match if `normalise` makes them equal."""

    known: Sequence[str]
    normalise: Callable[[str], str] = str
    description: str = ""  # how a note words the rule; a rule with none is applied in silence
    many_to_one: bool = False  # whether several names can surely mean the same thing


def without_version(gene: str) -> str:
    """Return a gene ID without any Ensembl version."""
    return _ENSEMBL_VERSION.sub(r"\1", gene)


def _r_make_names(name: str) -> str:
    """Return what R's make.names makes of a column name."""
    if not _R_VALID_START.match(name):
        name = "X" + name
    valid = re.sub(r"[^\w.]", ".", name)
    return valid + "." if valid in _R_RESERVED_WORDS else valid


def _without_affixes(name: str) -> str:
    return _AFFIXES.sub("", name)


def _individual_id(joined: str) -> str:
    """Return the IID within FID_IID. If the two halves are the same, each may hold underscores itself."""
    first_half = joined[: len(joined) // 2]
    if joined == f"{first_half}_{first_half}":
        return first_half
    _, _, individual = joined.partition("_")
    return individual


def _loose_rules(known: Sequence[str]) -> list[_Rule]:
    return [
        _Rule(known=known, normalise=_r_make_names, description="after undoing R's make.names"),
        _Rule(known=known, normalise=str.casefold, description="in another letter case"),
    ]


def _match(wanted: Sequence[str], rules: Iterable[_Rule], *, kind: str, where: str, journal: Journal) -> NDArray:
    """Return the index of each wanted name among the known ones, or −1, with shape (wanted,).

    Each rule in turn is tried on the names that are still unmatched.
    """
    unmatched = list(dict.fromkeys(wanted))
    index_of: dict[str, int] = {}
    for rule in rules:
        if not unmatched:
            break
        found = _apply_rule(rule, unmatched, taken=set(index_of.values()))
        index_of |= found
        unmatched = [name for name in unmatched if name not in found]
        if found and rule.description:
            how_many = counted(len(found), f"{kind} ID")
            journal.note(f"{where}: {how_many} matched {rule.description} ({some(found, most=2)}).")
    return np.array([index_of.get(name, -1) for name in wanted], int)


def _apply_rule(rule: _Rule, wanted: list[str], taken: set[int]) -> dict[str, int]:
    """Return the matches that a rule makes without ambiguity. `taken` holds the indexes that earlier rules matched."""
    known_keys = [rule.normalise(name) for name in rule.known]
    times_known = Counter(known_keys)
    index_of_key = {key: index for index, key in enumerate(known_keys) if key and times_known[key] == 1}

    wanted_keys = [rule.normalise(name) for name in wanted]
    times_wanted = Counter(wanted_keys)
    found = {}
    for name, key in zip(wanted, wanted_keys, strict=True):
        index = index_of_key.get(key)
        if index is None:
            continue
        if rule.many_to_one or (times_wanted[key] == 1 and index not in taken):
            found[name] = index
    return found


def match_genes(
    wanted: Sequence[str],
    known: Sequence[str],
    where: str,
    journal: Journal,
    labels: Sequence[str] = (),
    aliases: Sequence[str] = (),
) -> NDArray:
    """Return the index of each wanted gene among the known ones, or −1, with shape (wanted,).

    `labels` are the symbols of the known genes, and `aliases` their IDs in the annotation. Those are tried last.
    """
    rules = [
        _Rule(known=known),
        _Rule(known=known, normalise=without_version, description="without their Ensembl version", many_to_one=True),
        *_loose_rules(known),
        _Rule(known=labels, description="by gene symbol", many_to_one=True),
        _Rule(known=aliases, normalise=without_version, description="by their ID in --genes", many_to_one=True),
    ]
    return _match(wanted, rules, kind="gene", where=where, journal=journal)


@dataclass(frozen=True)
class Samples:
    """The genotyped samples."""

    family: list[str]  # each sample's FID, which is empty if the genotypes have none
    ids: list[str]  # each sample's IID
    aliases: dict[str, str] = field(default_factory=dict)  # the user's sample map, from another ID to a genotype ID

    def __len__(self) -> int:
        return len(self.ids)

    def joined(self) -> list[str]:
        """Return each sample's FID_IID, or its IID alone if it has no FID."""
        return [f"{family}_{name}" if family else name for family, name in zip(self.family, self.ids, strict=True)]

    def match(self, wanted: Sequence[str], where: str = "", journal: Journal | None = None) -> NDArray:
        """Return the index of the sample that each name means, or −1, with shape (wanted,)."""
        journal = journal or Journal()
        genotype_ids = self._as_genotype_ids(wanted, where, journal)
        return _match(genotype_ids, self._rules(), kind="sample", where=where, journal=journal)

    def _as_genotype_ids(self, wanted: Sequence[str], where: str, journal: Journal) -> Sequence[str]:
        """Translate the names that the sample map has, and keep the others."""
        if not self.aliases:
            return wanted
        aliases = list(self.aliases)
        rules = [_Rule(known=aliases), *_loose_rules(aliases)]
        indexes = _match(wanted, rules, kind="sample", where=where, journal=journal)
        genotype_ids = list(self.aliases.values())
        return [genotype_ids[index] if index >= 0 else name for name, index in zip(wanted, indexes, strict=True)]

    def _rules(self) -> list[_Rule]:
        joined = self.joined()
        rules = [
            _Rule(known=self.ids),
            _Rule(known=joined, description="as FID_IID"),
            *_loose_rules(self.ids),
            *_loose_rules(joined),
            _Rule(known=self.ids, normalise=_without_affixes, description="without a program's prefix or ending"),
        ]
        if not any(self.family):  # PLINK joins the two IDs when it writes a VCF or a text matrix.
            individuals = [_individual_id(name) for name in self.ids]
            rules.append(_Rule(known=individuals, description="as the IID in the genotypes' FID_IID"))
        return rules

    def count_distinct(self, wanted: Sequence[str]) -> int:
        """Return the number of distinct samples that the names find."""
        indexes = self.match(wanted)
        return len(set(indexes[indexes >= 0].tolist()))

    def match_once(self, wanted: Sequence[str], where: str, journal: Journal) -> NDArray:
        """Return what `match` does, but refuse a name that could mean several samples, or two names for one."""
        indexes = self.match(wanted, where, journal)

        repeated_ids = {name for name, count in Counter(self.ids).items() if count > 1}
        ambiguous = [name for name, index in zip(wanted, indexes, strict=True) if index < 0 and name in repeated_ids]
        if ambiguous:
            raise InputError(
                f"{where}: the genotypes repeat the sample IDs {some(ambiguous)} in several families. "
                "Write them as FID_IID."
            )

        times_matched = Counter(indexes[indexes >= 0].tolist())
        duplicates = [name for name, index in zip(wanted, indexes, strict=True) if times_matched[index] > 1]
        if duplicates:
            raise InputError(f"{where}: {some(duplicates)} map to the same genotyped samples. Keep one of each.")
        return indexes

    def none_in_common(self, where: str, *id_lists: Sequence[str]) -> InputError:
        """Return the error for a file that has no genotyped sample in any of its lists of IDs."""
        shown = " or ".join(f"[{some(ids, most=3)}]" for ids in id_lists)
        return InputError(
            f"{where} has no sample in common with the genotypes. It has {shown}; the genotypes have "
            f"[{some(self.ids, most=3)}]. If they are the same people under other names, give --sample-map."
        )
