"""Working out a table's layout from its header, with the conventions of the programs that write such headers."""

import re

from placid_mr.core.errors import InputError, some
from placid_mr.core.scales import LOG_HAZARD, LOG_ODDS
from placid_mr.io.sumstats import alleles, columns
from placid_mr.io.sumstats.choices import Choices
from placid_mr.io.sumstats.layout import Layout, require_enough
from placid_mr.io.tables import names

_TWOSAMPLEMR_ENDING = re.compile(r"\.(outcome|exposure)$")
_TWOSAMPLEMR_STUDY_IDS = ("id.outcome", "id.exposure")  # These name the study, and not a variant.
_GEMMA_MISSING_COUNT = "n_miss"  # This counts missing calls, whereas PLINK's NMISS counts the people who are there.
_ROLES_TIED_TO_EFFECT_ALLELE = ("beta", "ratio", "z", "low", "high", "eaf")
# The PGC names the frequency of A1 for its group, A for affected or U for unaffected, and for the size of that group.
_PGC_FREQUENCY = re.compile(r"FRQ_(?P<group>[AU])_(?P<size>\d+)")
_PLAIN_GENE_COLUMNS = ("gene", "geneexposure", "geneoutcome")  # A GWAS may annotate its variants under these names.


def _name_to_match(name: str) -> str:
    """Return a column's name without any ending of TwoSampleMR's, or an empty string if it must match no role."""
    if name in _TWOSAMPLEMR_STUDY_IDS:
        return ""
    name = _TWOSAMPLEMR_ENDING.sub("", name)
    return "" if name == _GEMMA_MISSING_COUNT else name


def _variant_id_columns(header: list[str]) -> dict[str, int]:
    """Return the columns of the roles id and other_id, as far as there are any."""
    found = names.find_columns(header, columns.VARIANT_IDS)
    # Two spellings of one name, such as rsid and rs_id, say less than a third column does.
    if len(found) > 2 and names.key(header[found[0]]) == names.key(header[found[1]]):
        del found[1]
    return dict(zip(("id", "other_id"), found, strict=False))


def _gene_columns(header: list[str]) -> dict[str, int]:
    """Return the columns of the roles gene and label. Without symbols, a second column of gene IDs gives the labels."""
    found = names.find_columns(header, columns.GENE_IDS)
    if not found:
        return {}
    gene_column, *other_gene_columns = found
    label_columns = names.find_columns(header, columns.GENE_SYMBOLS) + other_gene_columns
    if not label_columns:
        return {"gene": gene_column}
    return {"gene": gene_column, "label": label_columns[0]}


def _layout_by_common_names(header: list[str], where: str, trait: str) -> Layout:
    layout = Layout(where=where, trait=trait, header=header)
    names_to_match = [_name_to_match(name) for name in header]
    for role, keys in (columns.TEXT_ROLES | columns.NUMERIC_ROLES).items():
        index = names.find_column(names_to_match, names.spellings(keys))
        if index is not None:
            layout.columns[role] = index
    layout.columns.update(_variant_id_columns(names_to_match))
    layout.columns.update(_gene_columns(names_to_match))

    has_hazard_ratios = layout.key_of("ratio") in names.spellings(columns.HAZARD_RATIO_NAMES)
    layout.scales["ratio"] = LOG_HAZARD if has_hazard_ratios else LOG_ODDS
    is_from_plink_logistic = ".glm.logistic" in where or ".glm.firth" in where
    if layout.has_column("logorse logor") or is_from_plink_logistic:
        layout.scales["beta"] = LOG_ODDS
    return layout


def _is_harmonised(layout: Layout, role: str) -> bool:
    return layout.key_of(role).startswith("hm")


def _follow_gwas_catalog(layout: Layout) -> None:
    """Beside harmonised alleles, drop the author's own columns: they go with alleles that may have been swapped.

    The harmoniser never inverts a hazard ratio, so that one is read as the author wrote it, together with hm_code.
    """
    if _is_harmonised(layout, "effect_allele"):
        for role in _ROLES_TIED_TO_EFFECT_ALLELE:
            if role in layout and not _is_harmonised(layout, role):
                del layout.columns[role]
    hazard_ratio_column = layout.find_column(columns.HAZARD_RATIO_NAMES)
    if hazard_ratio_column is None:
        layout.columns.pop("hm_code", None)
    elif "hm_code" in layout and "ratio" not in layout:
        layout.columns["ratio"] = hazard_ratio_column
        layout.scales["ratio"] = LOG_HAZARD


def _follow_metal(layout: Layout) -> None:
    if layout.has_column("direction"):
        layout.fill_role("n", "weight")


def _follow_plink_meta(layout: Layout) -> None:
    """In PLINK's .meta files, which have a column P(R), N counts the studies."""
    if "P(R)" in layout.header and layout.key_of("n") == "n":
        del layout.columns["n"]


def _follow_pgc(layout: Layout) -> None:
    """Take the frequency among the controls, which is the nearer to a reference's, and n from the columns' names."""
    match_of_group = {}
    for name in layout.header:
        match = _PGC_FREQUENCY.fullmatch(name)
        if match:
            match_of_group[match["group"]] = match
    if "A" not in match_of_group or "U" not in match_of_group:
        return
    cases = match_of_group["A"]
    controls = match_of_group["U"]
    layout.columns.setdefault("eaf", layout.header.index(controls.group()))
    layout.n = int(cases["size"]) + int(controls["size"])


def _follow_regenie(layout: Layout) -> None:
    is_htp_output = layout.has_column("lcieffect")
    if is_htp_output:
        layout.fill_role("id", "name")
        layout.fill_role("test", "model")
    if layout.has_column("genpos"):
        layout.fill_role("error_code", "extra")


def _refuse_two_studies(layout: Layout) -> None:
    """Refuse a table that TwoSampleMR has harmonised, which holds an exposure beside an outcome."""
    has_both = "beta.exposure" in layout.header and "beta.outcome" in layout.header
    if has_both and "beta" not in layout.chosen:
        raise InputError(
            f"{layout.where} holds the effects on both an exposure and an outcome. Give each as a file of its own."
        )


def _warn_of_guessed_effect_allele(layout: Layout) -> None:
    if "effect_allele" in layout:
        return
    used_columns = set(layout.columns.values())
    unused_names = [name for index, name in enumerate(layout.header) if index not in used_columns]
    unused_alleles = [name for name in unused_names if names.key(name).endswith("allele")]
    if unused_alleles:
        layout.doubts.append(
            f"{layout.where}: effects are taken to be of ALT, and not of {some(unused_alleles)}. If that is wrong, "
            f"give {layout.option('effect_allele', unused_alleles[0])}."
        )
    elif not any(role in layout for role in ("alt", "eaf", "distance")):
        layout.doubts.append(
            f"{layout.where} has no column of alleles, so effects are taken to be of the last allele in each variant's "
            "ID. If they are not, signs are wrong: add effect_allele and other_allele."
        )


def _warn_if_genes_may_only_annotate(layout: Layout) -> None:
    may_annotate = layout.key_of("gene") in _PLAIN_GENE_COLUMNS and "gene" not in layout.chosen
    locates_genes = "gene_chrom" in layout or "distance" in layout
    if may_annotate and not locates_genes:
        layout.doubts.append(
            f"{layout.where} is read as eQTLs of the genes in its column {layout.name_of('gene')}. If it is a GWAS, "
            f"and that column only annotates its variants, give {layout.option('gene_id', '')} with no column after it."
        )


def layout_of(header: list[str], where: str, *, trait: str, choices: Choices) -> Layout:
    """Return the layout that a header and the user's choices give. Refuse a table with too few known columns."""
    layout = _layout_by_common_names(header, where, trait)
    _follow_gwas_catalog(layout)
    _follow_metal(layout)
    _follow_plink_meta(layout)
    _follow_pgc(layout)
    _follow_regenie(layout)
    allele_doubt = alleles.choose_between_numbered_alleles(layout)

    choices.apply(layout)
    user_chose_allele = "effect_allele" in layout.chosen or "other_allele" in layout.chosen
    if allele_doubt and not user_chose_allele:
        layout.doubts.append(allele_doubt)
    alleles.read_numbered_alleles_as_ref_and_alt(layout)
    alleles.match_frequency_to_allele(layout)

    _refuse_two_studies(layout)
    require_enough(layout)
    _warn_of_guessed_effect_allele(layout)
    _warn_if_genes_may_only_annotate(layout)
    return layout
