"""The one place where sample and gene names from different files are matched."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal

_ENSEMBL_VERSION = re.compile(r"^(ENS[A-Z]*\d+)\.\d+(_\d+)?", re.IGNORECASE)  # GENCODE's lift to GRCh37 adds _2.
# What programs put around a sample's name: folders, the endings of their files, and what was measured.
_AFFIXES = re.compile(
    r"^.*[/\\](?!(Aligned|quant\.|abundance\.))|^(LFQ[ .]intensity|Intensity|iBAQ)[ .]"
    r"|[._/]?(Aligned\.(sortedByCoord\.)?out|(\.?(sorted|markdup|dedup))*)\.(bam|cram|sam)$"
    r"|\.(genes\.results|AVG_Signal|CEL|RCC)$|/(quant\.sf|abundance\.tsv)$"
)


@dataclass(frozen=True)
class _Rule:
    description: str
    known: Sequence[str]
    spelling: Callable[[str], str] = str
    many_to_one: bool = False  # whether several names can surely mean the same thing


def without_version(gene: str) -> str:
    return _ENSEMBL_VERSION.sub(r"\1", gene)


def make_names(name: str) -> str:
    """What R's make.names does to a column name."""
    starts_well = re.match(r"[^\W\d_]|\.(?!\d)", name) is not None
    valid = re.sub(r"[^\w.]", ".", name if starts_well else "X" + name)
    return valid + "." if valid in {"NA", "TRUE", "FALSE", "NULL", "Inf", "NaN"} else valid


def _match(wanted: Sequence[str], rules: Iterable[_Rule], what: str, where: str, journal: Journal) -> NDArray:
    """The place of each wanted ID among the known ones, or −1. A rule counts only where it is unambiguous."""
    distinct = list(dict.fromkeys(wanted))
    places: dict[str, int] = {}
    for rule in rules:
        if len(places) == len(distinct):
            break
        spelled = [rule.spelling(name) for name in rule.known]
        times_known, taken = Counter(spelled), set(places.values())
        place_of = {name: place for place, name in enumerate(spelled) if name and times_known[name] == 1}
        asked = {name: rule.spelling(name) for name in distinct if name not in places}
        times_asked = Counter(asked.values())
        found = {
            name: place_of[spelling]
            for name, spelling in asked.items()
            if spelling in place_of
            and (rule.many_to_one or (times_asked[spelling] == 1 and place_of[spelling] not in taken))
        }
        places |= found
        if found and rule.description:
            journal.note(f"{where}: {counted(len(found), what + ' ID')} matched {rule.description} ({some(found, 2)}).")
    return np.array([places.get(name, -1) for name in wanted], int)


def _loose_rules(known: Sequence[str]) -> list[_Rule]:
    return [
        _Rule("after undoing R's make.names", known, make_names),
        _Rule("in another letter case", known, str.casefold),
    ]


def match_genes(
    wanted: Sequence[str], known: Sequence[str], where: str, journal: Journal, labels: Sequence[str] = ()
) -> NDArray:
    rules = [
        _Rule("", known),
        _Rule("without their Ensembl version", known, without_version, many_to_one=True),
        *_loose_rules(known),
        _Rule("by gene symbol", labels),
    ]
    return _match(wanted, rules, "gene", where, journal)


@dataclass(frozen=True)
class Samples:
    """The genotyped samples. `aliases` is the user's sample map: another ID → a genotype ID."""

    family: list[str]
    ids: list[str]
    aliases: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ids)

    def joined(self) -> list[str]:
        return [f"{family}_{name}" if family else name for family, name in zip(self.family, self.ids, strict=True)]

    def match(self, wanted: Sequence[str], where: str = "", journal: Journal | None = None) -> NDArray:
        journal, others, targets = journal or Journal(), list(self.aliases), list(self.aliases.values())
        mapped = _match(wanted, [_Rule("", others), *_loose_rules(others)] if others else [], "sample", where, journal)
        names = [targets[place] if place >= 0 else name for name, place in zip(wanted, mapped, strict=True)]
        joined = self.joined()
        rules = [_Rule("", self.ids), _Rule("as FID_IID", joined), *_loose_rules(self.ids), *_loose_rules(joined)]
        rules.append(_Rule("without a program's prefix or ending", self.ids, partial(_AFFIXES.sub, "")))
        if not any(self.family):  # PLINK joins the two IDs when it writes a VCF or a text matrix.
            rules.append(_Rule("as the IID in the genotypes' FID_IID", [_individual(name) for name in self.ids]))
        return _match(names, rules, "sample", where, journal)

    def match_once(self, wanted: Sequence[str], where: str, journal: Journal) -> NDArray:
        """As `match`, for a file that must hold each sample once and unmistakably."""
        places = self.match(wanted, where, journal)
        shared = {name for name, count in Counter(self.ids).items() if count > 1}
        if unclear := [name for name, place in zip(wanted, places, strict=True) if place < 0 and name in shared]:
            raise InputError(
                f"{where}: the genotypes repeat the sample IDs {some(unclear)} in several families. "
                "Write them as FID_IID."
            )
        times = Counter(places[places >= 0].tolist())
        if twice := [name for name, place in zip(wanted, places, strict=True) if times[place] > 1]:
            raise InputError(f"{where}: {some(twice)} map to the same genotyped samples. Keep one of each.")
        return places

    def none_in_common(self, where: str, *candidates: Sequence[str]) -> InputError:
        shown = " or ".join(f"[{some(ids, 3)}]" for ids in candidates)
        return InputError(
            f"{where} has no sample in common with the genotypes. It has {shown}; the genotypes have "
            f"[{some(self.ids, 3)}]. If they are the same people under other names, give --sample-map."
        )


def _individual(joined: str) -> str:
    half = len(joined) // 2
    return joined[:half] if joined == f"{joined[:half]}_{joined[:half]}" else joined.partition("_")[2]
