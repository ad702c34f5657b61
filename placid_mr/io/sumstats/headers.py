"""From a header to a layout, with the conventions of the programs that write such headers."""

import re

from placid_mr.core.errors import InputError, some
from placid_mr.core.scales import LOG_HAZARD, LOG_ODDS
from placid_mr.io.sumstats import columns
from placid_mr.io.sumstats.choices import Choices
from placid_mr.io.sumstats.columns import Layout
from placid_mr.io.tables import names
from placid_mr.io.tables.names import spellings

_TWOSAMPLEMR_ENDING = re.compile(r"\.(outcome|exposure)$")
_SIGNED = ("beta", "ratio", "z", "low", "high", "eaf")
_NUMBERED_ALLELE = re.compile(r"(?:a|allele)([012])")
# A frequency that names its allele by number: Freq1, A1FREQ, AF_Allele2, A2_FREQ_ONEK1K.
_NUMBERED_FREQUENCY = re.compile(r"(?:a|allele)([012])(?:freq|frq|af).*|(?:freq|frq|af)(?:a|allele)?([012])")
_PGC_FREQUENCY = re.compile(r"FRQ_([AU])_(\d+)")  # of A1, among so many affected or unaffected people
_SAIGE_COLUMNS = "afallele2 acallele2 isspa isspaconverge pvaluena vart varstar"  # No other program writes these.
_SAIGE_START = re.compile(r"CHR POS (MarkerID|(rsid )?SNPID) Allele1 Allele2 ")
_SAIGE_HINTS = {"MarkerID", "MissingRate", "imputationInfo", "Tstat", "var", "p.value"}  # One alone may be chance.
_ALT_FREQUENCIES = ("afalt", "altfreq", "aaf")
_SAIGE_DISEASE_COLUMNS = "isspa isspaconverge pvaluena afcase afcases ncase ncases"
_METAL_COLUMNS = "markername freq1 effect stderr direction weight zscore"


def _without_twosamplemr_endings(header: list[str]) -> list[str]:
    """In TwoSampleMR's tables, id.outcome names the study and not a variant."""
    return ["" if name in ("id.outcome", "id.exposure") else _TWOSAMPLEMR_ENDING.sub("", name) for name in header]


def _by_common_names(header: list[str], where: str, trait: str) -> Layout:
    layout = Layout(where, trait, header)
    plain = _without_twosamplemr_endings(header)
    # GEMMA's n_miss counts the missing calls, whereas PLINK's NMISS counts the people who are not missing.
    plain = ["" if name == "n_miss" else name for name in plain]
    for role, words in (columns.TEXT | columns.NUMBERS).items():
        place = names.find_column(plain, spellings(words))
        if place is not None:
            layout.columns[role] = place
    ids = names.find_columns(plain, columns.IDS)
    if len(ids) > 2 and names.key(plain[ids[0]]) == names.key(plain[ids[1]]):  # rsid and rs_id
        del ids[1]
    layout.columns.update(zip(("id", "other_id"), ids, strict=False))
    genes = names.find_columns(plain, columns.GENES)
    if genes:
        labels = names.find_columns(plain, columns.SYMBOLS) + genes[1:]
        layout.columns.update(zip(("gene", "label"), genes[:1] + labels, strict=False))
    layout.scales["ratio"] = LOG_HAZARD if layout.key_of("ratio") in ("hazardratio", "hr") else LOG_ODDS
    if layout.has_any("logorse logor") or ".glm.logistic" in where or ".glm.firth" in where:
        layout.scales["beta"] = LOG_ODDS
    return layout


def _add(layout: Layout, role: str, words: str) -> None:
    place = layout.find(words)
    if place is not None:
        layout.columns.setdefault(role, place)


def _follow_gwas_catalog(layout: Layout) -> None:
    """The author's own columns go with the author's alleles, which harmonising may have swapped.

    The harmoniser never turns a hazard ratio round, so that one is read as the author wrote it, beside hm_code.
    """
    if layout.key_of("effect_allele").startswith("hm"):
        for role in _SIGNED:
            if role in layout and not layout.key_of(role).startswith("hm"):
                del layout.columns[role]
    hazard_ratio = layout.find("hazardratio hr")
    if "hm_code" not in layout or hazard_ratio is None:
        layout.columns.pop("hm_code", None)
    elif "ratio" not in layout:
        layout.columns["ratio"] = hazard_ratio
        layout.scales["ratio"] = LOG_HAZARD


def _follow_meta_analyses(layout: Layout) -> None:
    if layout.has_any("direction"):  # METAL
        _add(layout, "n", "weight")
    if "P(R)" in layout.header and layout.key_of("n") == "n":  # In PLINK's .meta, N counts the studies.
        del layout.columns["n"]
    found = {match[1]: match for name in layout.header if (match := _PGC_FREQUENCY.fullmatch(name))}
    if len(found) == 2:  # The controls' frequency is the nearer to a reference's.
        layout.columns.setdefault("eaf", layout.header.index(found["U"][0]))
        layout.n = sum(int(match[2]) for match in found.values())


def _follow_regenie(layout: Layout) -> None:
    if layout.has_any("lcieffect"):  # the output of --htp
        _add(layout, "id", "name")
        _add(layout, "test", "model")
    if layout.has_any("genpos"):
        _add(layout, "error_code", "extra")


def _allele_number(layout: Layout, role: str) -> str:
    """1 for a column called A1 or Allele1, and so on; empty if its name says which allele it is."""
    match = _NUMBERED_ALLELE.fullmatch(layout.key_of(role))
    return match[1] if match else ""


def _numbered_frequencies(layout: Layout) -> dict[str, int]:
    """From the number of an allele to the place of its frequency."""
    found: dict[str, int] = {}
    for place, name in enumerate(layout.header):
        if match := _NUMBERED_FREQUENCY.fullmatch(names.key(name)):
            found.setdefault(match[1] or match[2], place)
        elif name.startswith("FRQ_U_"):
            found.setdefault("1", place)
    return found


def _follow_saige(layout: Layout) -> None:
    layout.swap_alleles()
    if layout.key_of("z") == "tstat":  # This is a score, which has not been divided by its error.
        del layout.columns["z"]
    if layout.has_any(_SAIGE_DISEASE_COLUMNS):
        layout.scales["beta"] = LOG_ODDS


def _choose_between_numbered_alleles(layout: Layout) -> str:
    """Most programs give the effect of allele 1, and some that of allele 2. Returns any doubt that is left."""
    if (_allele_number(layout, "effect_allele"), _allele_number(layout, "other_allele")) != ("1", "2"):
        return ""
    first, second = layout.name_of("effect_allele"), layout.name_of("other_allele")
    spelled_out = layout.key_of("effect_allele") == "allele1"
    frequencies, hints = _numbered_frequencies(layout), _SAIGE_HINTS.intersection(layout.header)
    like_metal = layout.has_any(_METAL_COLUMNS) or "1" in frequencies

    def doubt(reason: str, taken: str, other: str) -> str:
        return (
            f"{layout.where}: effects are taken to be of {taken}, {reason}. If they are of {other}, every sign is "
            f"wrong. Say which with {layout.option(f'effect_allele={taken}')} or the same with {other}."
        )

    like_saige = _SAIGE_START.match(" ".join(layout.header)) or (spelled_out and len(hints) > 1)
    if layout.has_any(_SAIGE_COLUMNS) or hints >= {"Tstat", "var"} or (like_saige and not like_metal):
        _follow_saige(layout)
        is_mixed = list(frequencies) == ["1"] or layout.has_any("direction")
        return doubt("as in SAIGE, though some columns are like METAL's", second, first) if is_mixed else ""
    if list(frequencies) == ["2"]:
        layout.swap_alleles()
        return doubt("whose frequency it gives", second, first)
    if not like_metal and (spelled_out or hints - {"p.value"}):
        return doubt("as in METAL but not in SAIGE", first, second)
    return ""


def _either_numbered_allele(layout: Layout) -> None:
    """Beside a named effect allele, either of A1 and A2 may be the other one. So they are read as REF and ALT are."""
    if "effect_allele" not in layout or _allele_number(layout, "effect_allele") or "other_allele" in layout.chosen:
        return
    places = [place for place, name in enumerate(layout.header) if _NUMBERED_ALLELE.fullmatch(names.key(name))]
    if len(places) == 2 and layout.columns.get("other_allele") in places:
        del layout.columns["other_allele"]
        layout.columns["ref"], layout.columns["alt"] = places
        if layout.key_of("effect_allele") == "riskallele" and "effect_allele" not in layout.chosen:
            first = layout.name_of("ref")
            layout.doubts.append(
                f"{layout.where}: effects are taken to be of {layout.name_of('effect_allele')}. If they are of "
                f"{first}, half the signs are wrong: give {layout.option(f'effect_allele={first}')}."
            )


def _match_frequency_to_allele(layout: Layout) -> None:
    if layout.key_of("eaf") in _ALT_FREQUENCIES and layout.key_of("effect_allele") == "ref":
        if "eaf" not in layout.chosen:
            layout.move("eaf", "other_frequency")
        return
    frequencies = _numbered_frequencies(layout)
    has_its_own = "eaf" in layout and layout.columns["eaf"] not in frequencies.values()
    if has_its_own or layout.chosen & {"eaf", "other_frequency"}:
        return
    for allele, role in (("effect_allele", "eaf"), ("other_allele", "other_frequency")):
        place = frequencies.get(_allele_number(layout, allele))
        if place is not None:
            layout.columns.pop("eaf", None)
            layout.columns[role] = place
            return
    if not _allele_number(layout, "effect_allele"):  # SAIGE's columns may have been named for what they are.
        _add(layout, "eaf", "afallele2")


def _refuse_two_studies(layout: Layout) -> None:
    """A table that TwoSampleMR has harmonised holds an exposure beside an outcome."""
    if {"beta.exposure", "beta.outcome"} <= set(layout.header) and "beta" not in layout.chosen:
        raise InputError(
            f"{layout.where} holds the effects on both an exposure and an outcome. Give each as a file of its own."
        )


def _note_other_readings(layout: Layout) -> None:
    where, roles, taken = layout.where, layout.columns.keys(), set(layout.columns.values())
    unused = [name for place, name in enumerate(layout.header) if place not in taken]
    alleles = [name for name in unused if names.key(name).endswith("allele")]
    if "effect_allele" not in roles and alleles:
        layout.doubts.append(
            f"{where}: effects are taken to be of ALT, and not of {some(alleles)}. If that is wrong, give "
            f"{layout.option(f'effect_allele={alleles[0]}')}."
        )
    elif not roles & {"effect_allele", "alt", "eaf", "distance"}:
        layout.doubts.append(
            f"{where} has no column of alleles, so effects are taken to be of the last allele in each variant's ID. "
            "If they are not, signs are wrong: add effect_allele and other_allele."
        )
    may_annotate = layout.key_of("gene") in ("gene", "geneexposure", "geneoutcome") and "gene" not in layout.chosen
    if may_annotate and not roles & {"gene_chrom", "distance"}:
        layout.doubts.append(
            f"{where} is read as eQTLs of the genes in its column {layout.name_of('gene')}. If it is a GWAS, and that "
            f"column only annotates its variants, give {layout.option('gene_id=')} with no column after it."
        )


def layout_of(header: list[str], where: str, trait: str, choices: Choices) -> Layout:
    layout = _by_common_names(header, where, trait)
    _follow_gwas_catalog(layout)
    _follow_meta_analyses(layout)
    _follow_regenie(layout)
    doubt = _choose_between_numbered_alleles(layout)
    choices.apply(layout)
    if doubt and not layout.chosen & {"effect_allele", "other_allele"}:
        layout.doubts.append(doubt)
    _either_numbered_allele(layout)
    _match_frequency_to_allele(layout)
    _refuse_two_studies(layout)
    columns.require_enough(layout)
    _note_other_readings(layout)
    return layout
