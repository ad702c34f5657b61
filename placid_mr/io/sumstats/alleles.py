"""Which allele a table's effects and frequencies are of, where its header only numbers them: A1, Allele2 and so on."""

import re

from placid_mr.core.scales import LOG_ODDS
from placid_mr.io.sumstats.layout import Layout
from placid_mr.io.tables import names

_NUMBERED_ALLELE = re.compile(r"(?:a|allele)(?P<number>[012])")
# A frequency that names its allele by number, before or after: A1FREQ, A2_FREQ_ONEK1K, Freq1, AF_Allele2.
_NUMBERED_FREQUENCY = re.compile(
    r"(?:a|allele)(?P<before>[012])(?:freq|frq|af).*|(?:freq|frq|af)(?:a|allele)?(?P<after>[012])"
)
_ALT_FREQUENCIES = ("afalt", "altfreq", "aaf")

# METAL and SAIGE both write Allele1 and Allele2. METAL's effects are of the first, and SAIGE's of the second.
_METAL_COLUMNS = "markername freq1 effect stderr direction weight zscore"
_SAIGE_COLUMNS = "afallele2 acallele2 isspa isspaconverge pvaluena vart varstar"  # No other program writes these.
_SAIGE_START = re.compile(r"CHR POS (MarkerID|(rsid )?SNPID) Allele1 Allele2 ")
_SAIGE_HINTS = {"MarkerID", "MissingRate", "imputationInfo", "Tstat", "var", "p.value"}  # One alone may be chance.
_SAIGE_DISEASE_COLUMNS = "isspa isspaconverge pvaluena afcase afcases ncase ncases"


def _allele_number(layout: Layout, role: str) -> str:
    """Return "1" if the role's column is called A1 or Allele1, and so on; or an empty string for any other name."""
    match = _NUMBERED_ALLELE.fullmatch(layout.key_of(role))
    return match["number"] if match else ""


def _numbered_frequencies(layout: Layout) -> dict[str, int]:
    """Return the index of the column of each allele's frequency, by the number of the allele."""
    columns: dict[str, int] = {}
    for index, name in enumerate(layout.header):
        match = _NUMBERED_FREQUENCY.fullmatch(names.key(name))
        if match:
            columns.setdefault(match["before"] or match["after"], index)
        elif name.startswith("FRQ_U_"):  # The PGC gives the frequency of A1 among the controls.
            columns.setdefault("1", index)
    return columns


def _spells_out_allele1(layout: Layout) -> bool:
    return layout.key_of("effect_allele") == "allele1"


def _looks_like_metal(layout: Layout) -> bool:
    return layout.has_column(_METAL_COLUMNS) or "1" in _numbered_frequencies(layout)


def _is_saige(layout: Layout) -> bool:
    """Recognise SAIGE by a column of its own; or, if nothing points to METAL, by its first columns or by two hints."""
    hints = _SAIGE_HINTS.intersection(layout.header)
    if layout.has_column(_SAIGE_COLUMNS) or hints >= {"Tstat", "var"}:
        return True
    if _looks_like_metal(layout):
        return False
    starts_like_saige = _SAIGE_START.match(" ".join(layout.header)) is not None
    return starts_like_saige or (_spells_out_allele1(layout) and len(hints) > 1)


def _follow_saige(layout: Layout) -> None:
    layout.swap_alleles()
    if layout.key_of("z") == "tstat":  # This is a score, which has not been divided by its error.
        del layout.columns["z"]
    if layout.has_column(_SAIGE_DISEASE_COLUMNS):
        layout.scales["beta"] = LOG_ODDS


def _doubt_about_effect_allele(layout: Layout, reason: str) -> str:
    taken = layout.name_of("effect_allele")
    other = layout.name_of("other_allele")
    return (
        f"{layout.where}: effects are taken to be of {taken}, {reason}. If they are of {other}, every sign is "
        f"wrong. Say which with {layout.option('effect_allele', taken)} or the same with {other}."
    )


def choose_between_numbered_alleles(layout: Layout) -> str:
    """Make allele 2 the effect allele if the header points to it. Most programs give the effect of allele 1.

    Return a warning if any doubt is left, and otherwise an empty string.
    """
    if _allele_number(layout, "effect_allele") != "1" or _allele_number(layout, "other_allele") != "2":
        return ""
    alleles_with_frequency = set(_numbered_frequencies(layout))

    if _is_saige(layout):
        _follow_saige(layout)
        if alleles_with_frequency == {"1"} or layout.has_column("direction"):
            return _doubt_about_effect_allele(layout, "as in SAIGE, though some columns are like METAL's")
        return ""
    if alleles_with_frequency == {"2"}:  # OneK1K is written so.
        layout.swap_alleles()
        return _doubt_about_effect_allele(layout, "whose frequency it gives")

    hints = _SAIGE_HINTS.intersection(layout.header) - {"p.value"}
    could_be_saige = _spells_out_allele1(layout) or bool(hints)
    if could_be_saige and not _looks_like_metal(layout):
        return _doubt_about_effect_allele(layout, "as in METAL but not in SAIGE")
    return ""


def read_numbered_alleles_as_ref_and_alt(layout: Layout) -> None:
    """Beside a named effect allele, read A1 and A2 as REF and ALT are read, since either may be the other allele."""
    has_named_effect_allele = "effect_allele" in layout and not _allele_number(layout, "effect_allele")
    if not has_named_effect_allele or "other_allele" in layout.chosen:
        return
    numbered = [index for index, name in enumerate(layout.header) if _NUMBERED_ALLELE.fullmatch(names.key(name))]
    if len(numbered) != 2 or layout.columns.get("other_allele") not in numbered:
        return
    del layout.columns["other_allele"]
    layout.columns["ref"], layout.columns["alt"] = numbered
    if layout.key_of("effect_allele") == "riskallele" and "effect_allele" not in layout.chosen:
        first_allele = layout.name_of("ref")
        layout.doubts.append(
            f"{layout.where}: effects are taken to be of {layout.name_of('effect_allele')}. If they are of "
            f"{first_allele}, half the signs are wrong: give {layout.option('effect_allele', first_allele)}."
        )


def match_frequency_to_allele(layout: Layout) -> None:
    """Read a frequency as that of the effect allele or of the other one, according to the allele that it names."""
    if layout.key_of("eaf") in _ALT_FREQUENCIES and layout.key_of("effect_allele") == "ref":
        if "eaf" not in layout.chosen:
            layout.change_role("eaf", "other_frequency")
        return
    frequencies = _numbered_frequencies(layout)
    has_unnumbered_frequency = "eaf" in layout and layout.columns["eaf"] not in frequencies.values()
    if has_unnumbered_frequency or layout.chosen & {"eaf", "other_frequency"}:
        return
    for allele_role, frequency_role in (("effect_allele", "eaf"), ("other_allele", "other_frequency")):
        index = frequencies.get(_allele_number(layout, allele_role))
        if index is not None:
            layout.columns.pop("eaf", None)
            layout.columns[frequency_role] = index
            return
    if not _allele_number(layout, "effect_allele"):
        # SAIGE's columns of alleles may have been renamed for what they are, and its frequency left as it was.
        layout.fill_role("eaf", "afallele2")
