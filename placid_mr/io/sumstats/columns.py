"""What each program and catalogue calls the columns of its summary statistics. docs/summaries.md lists them."""

from collections.abc import Sequence

from placid_mr.errors import InputError, some
from placid_mr.io.tables import names
from placid_mr.io.tables.names import spellings

# The most telling name comes first. In the GWAS Catalog's older files, those with hm_ are the harmonised ones.
_IDS = spellings("hmrsid hmvariantid rsid rsids variantid variant snp snpid markername markerid marker id rs")
_GENES = spellings("moleculartraitid phenotypeid probe probeid geneid gene")
_TEXT = {
    "chrom": "hmchrom chrom chr chromosome snpchr",
    "effect_allele": "hmeffectallele effectallele assessedallele testedallele riskallele codedallele ea a1 allele1",
    "other_allele": "hmotherallele otherallele noneffectallele noncodedallele nea oa omitted ax a2 a0 allele0 allele2",
    "ref": "ref",
    "alt": "alt alt1",
    "gene_chrom": "genechrom genechr probechr",
    "test": "test",
    "kind": "kind",
    "scale": "scale",
}
_NUMBERS = {
    "pos": "hmpos pos position bp basepairlocation snppos variantpos genpos ps",
    "beta": "hmbeta beta b slope effect effectsize logor es",
    "ratio": "hmoddsratio oddsratio or hazardratio hr",
    "se": "se standarderror slopese bse logorse stderr sebeta",
    "z": "z zscore zstat tstat stat",
    "low": "hmcilower cilower l95",
    "high": "hmciupper ciupper u95",
    "p": "p pvalue pval pvalnominal pwald",
    "log10_p": "neglog10pvalue neglog10p log10p mlog10p nlog10p mlogp lp",
    "n": "n nrsamples obsct nmiss samplesize totalsamplesize ntotal totaln nsamples ncompletesamples neff",
    "cases": "ncases ncase ncas",
    "controls": "ncontrols ncontrol nctrl ncon",
    "alleles": "an",
    "alt_count": "ac",
    "minor_count": "macount",
    "eaf": "hmeffectallelefrequency effectallelefrequency eaf a1freq freq1 af1 freq frq afallele2 afalt altfreq af",
    "maf": "maf",
    "gene_start": "genestart genepos probebp",
    "gene_end": "geneend",
    "distance": "tssdistance startdistance",
}
_SIGNED = {"beta", "ratio", "z", "low", "high", "eaf"}
NUMBERS = frozenset(_NUMBERS)
FOR_LACK_OF_SE = ("z", "low", "high", "p", "log10_p")
KNOWN = frozenset(_IDS + _GENES + spellings(" ".join([*_TEXT.values(), *_NUMBERS.values()])))

Layout = dict[str, int]  # what a column holds → its place


def layout_of(header: Sequence[str], where: str) -> Layout:
    layout = {
        role: column
        for role, words in (_TEXT | _NUMBERS).items()
        if (column := names.find_column(header, spellings(words))) is not None
    }
    ids = names.find_columns(header, _IDS)
    if len(ids) > 2 and names.key(header[ids[0]]) == names.key(header[ids[1]]):  # rsid and rs_id
        del ids[1]
    layout |= dict(zip(("id", "other_id"), ids, strict=False))
    if genes := names.find_columns(header, _GENES):
        labels = names.find_columns(header, spellings("genesymbol genename symbol")) + genes[1:]
        layout |= {"gene": genes[0]} | ({"label": labels[0]} if labels else {})
    if (
        names.find_column(header, spellings("afallele2 acallele2 isspa pvaluena")) is not None
        and "other_allele" in layout
    ):
        layout["effect_allele"], layout["other_allele"] = (
            layout["other_allele"],
            layout.get("effect_allele", 0),
        )  # SAIGE
    if "effect_allele" in layout and names.key(header[layout["effect_allele"]]).startswith("hm"):
        # The author's own columns go with the author's alleles, which harmonising may have swapped.
        layout = {r: c for r, c in layout.items() if r not in _SIGNED or names.key(header[c]).startswith("hm")}
    if names.find_columns(header, ("direction",)) and (weights := names.find_columns(header, ("weight",))):
        layout.setdefault("n", weights[0])  # METAL
    _require_enough(layout, header, where)
    return layout


def _require_enough(layout: Layout, header: Sequence[str], where: str) -> None:
    has = layout.keys()
    sized = has & {"n", "alleles", "minor_count"} or has >= {"cases", "controls"}
    if "id" not in has and not has >= {"chrom", "pos"}:
        lacks = "no variant IDs, and no chromosome and position"
    elif not has & {"beta", "ratio"} and not ("z" in has and sized):
        lacks = "z-scores but no sample size, n" if "z" in has else "no effect: no beta, odds ratio or z-score"
    elif not has & {"se", *FOR_LACK_OF_SE}:
        lacks = "no standard error, confidence interval or p-value"
    else:
        return
    fine_mapping = names.find_column(header, spellings("pip lbfvariable1")) is not None
    raise InputError(
        f"{where} has {lacks}. Its columns are {some(header, 20)}. "
        + (
            "It is the output of fine-mapping: give the study's nominal associations."
            if fine_mapping
            else "Name them variant_id, chrom, pos, effect_allele, other_allele, beta, se and n; and gene_id for genes."
        )
    )


def ratio_scale(header: Sequence[str], layout: Layout) -> str:
    """The scale of the logarithm of a file's ratios."""
    hazard = "ratio" in layout and names.key(header[layout["ratio"]]) in {"hazardratio", "hr"}
    return "log hazard" if hazard else "log odds"


def effect_allele_of(header: Sequence[str], layout: Layout) -> str:
    column = layout.get("effect_allele", layout.get("alt"))
    return "from the variant's ID or frequency" if column is None else f"in {header[column]}"


def doubts_about(header: Sequence[str], layout: Layout, where: str) -> list[str]:
    """Where the header could be read in another way."""
    doubts, taken = [], set(layout.values())
    spare = [name for column, name in enumerate(header) if column not in taken and names.key(name).endswith("allele")]
    if "effect_allele" not in layout and spare:
        doubts.append(
            f"{where}: effects are taken to be of ALT, and not of {some(spare)}. If that is wrong, name it "
            "effect_allele."
        )
    elif not layout.keys() & {"effect_allele", "alt", "eaf", "distance"}:
        doubts.append(
            f"{where} has no column of alleles, so effects are taken to be of the last allele in each variant's ID. "
            "If they are not, signs are wrong: add effect_allele and other_allele."
        )
    if (
        "gene" in layout
        and names.key(header[layout["gene"]]) == "gene"
        and not layout.keys() & {"gene_chrom", "distance"}
    ):
        doubts.append(
            f"{where} is read as eQTLs of the genes in its column {header[layout['gene']]}. If it is a GWAS, and that "
            "column only annotates its variants, remove it."
        )
    return doubts
