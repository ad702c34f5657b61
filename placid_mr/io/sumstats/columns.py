"""What a column of summary statistics can hold, and what programs and catalogues call it."""

from dataclasses import dataclass, field

from placid_mr.core.errors import InputError, some
from placid_mr.core.scales import LOG_HAZARD, LOG_ODDS
from placid_mr.io.tables import names
from placid_mr.io.tables.names import spellings

# The most telling name comes first. In the GWAS Catalog's older files, those with hm_ are the harmonised ones.
IDS = spellings("hmrsid hmvariantid rsid rsids variantid variant snp snpid markername markerid marker id rs")
GENES = spellings("moleculartraitid phenotypeid probe probeid geneid gene")
SYMBOLS = spellings("genesymbol genename symbol")
TEXT = {
    "chrom": "hmchrom chrom chr chromosome snpchr",
    "effect_allele": "hmeffectallele effectallele assessedallele testedallele riskallele codedallele ea a1 allele1",
    "other_allele": "hmotherallele otherallele noneffectallele noncodedallele nea oa omitted ax a2 a0 allele0 allele2",
    "ref": "ref",
    "alt": "alt alt1",
    "gene_chrom": "genechrom genechr probechr",
    "test": "test",
    "error_code": "errcode",
    "kind": "kind",
    "scale": "scale",
}
NUMBERS = {
    "pos": "hmpos pos position bp basepairlocation snppos variantpos genpos ps",
    "beta": "hmbeta beta b slope effect effectsize logor es",
    "ratio": "hmoddsratio oddsratio or hazardratio hr",
    "se": "se standarderror slopese bse logorse stderr sebeta",
    "z": "z zscore zstat tstat stat ez",
    "low": "hmcilower cilower l95 lcieffect",
    "high": "hmciupper ciupper u95 ucieffect",
    "p": "p pvalue pval pvalnominal pwald",
    "log10_p": "neglog10pvalue neglog10p log10p mlog10p nlog10p mlogp lp",
    "n": "n nrsamples obsct nmiss samplesize totalsamplesize ntotal totaln nsamples ncompletesamples neff",
    "cases": "ncases ncase ncas nca numcases",
    "controls": "ncontrols ncontrol nctrl ncon nco numcontrols",
    "alleles": "an",
    "alt_count": "ac",
    "minor_count": "macount",
    "eaf": "hmeffectallelefrequency effectallelefrequency eaf a1freq freq1 af1 freq frq afalt altfreq aaf af",
    "other_frequency": "otherallelefrequency oaf",
    "maf": "maf",
    "gene_start": "genestart genepos probebp",
    "gene_end": "geneend",
    "distance": "tssdistance startdistance",
    "hm_code": "hmcode",
}
FOR_LACK_OF_SE = ("z", "low", "high", "p", "log10_p")
KNOWN = frozenset(IDS + GENES + spellings(" ".join([*TEXT.values(), *NUMBERS.values()])))

# The name by which notes and --sumstats-columns call each role, where that is not the role's own.
_PUBLIC_NAMES = {
    "id": "variant_id",
    "other_id": "second_variant_id",
    "gene": "gene_id",
    "label": "gene_symbol",
    "low": "ci_low",
    "high": "ci_high",
    "p": "p_value",
    "log10_p": "neg_log10_p",
    "cases": "n_cases",
    "controls": "n_controls",
    "alleles": "allele_number",
    "other_frequency": "other_allele_frequency",
    "distance": "tss_distance",
}
# The names of an effect tell its scale too.
EFFECT_NAMES = {
    "beta": ("beta", ""),
    "log_odds": ("beta", LOG_ODDS),
    "log_hazard": ("beta", LOG_HAZARD),
    "odds_ratio": ("ratio", LOG_ODDS),
    "hazard_ratio": ("ratio", LOG_HAZARD),
}
ROLE_OF_NAME = {
    **{_PUBLIC_NAMES.get(role, role): role for role in (*_PUBLIC_NAMES, *TEXT, *NUMBERS) if role != "ratio"},
    **{name: role for name, (role, _) in EFFECT_NAMES.items()},
}


@dataclass
class Layout:
    """How one table is read. It starts from the header, and is mended by the user's choices and by the values."""

    where: str
    trait: str  # the name that the table's trait would have
    header: list[str]
    columns: dict[str, int] = field(default_factory=dict)  # from a role, such as beta, to the place of its column
    scales: dict[str, str] = field(default_factory=dict)  # of the roles beta and ratio, where that is known
    chosen: set[str] = field(default_factory=set)  # the roles that the user set, which nothing overrules
    n: float | None = None  # a sample size that the header gives
    doubts: list[str] = field(default_factory=list)

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def name_of(self, role: str) -> str:
        """The column's name as it is written, or an empty string if no column has the role."""
        return self.header[self.columns[role]] if role in self else ""

    def key_of(self, role: str) -> str:
        return names.key(self.name_of(role))

    def find(self, words: str) -> int | None:
        return names.find_column(self.header, spellings(words))

    def has_any(self, words: str) -> bool:
        return self.find(words) is not None

    def option(self, choice: str) -> str:
        """The option that makes a choice for this table alone. Without its name, it would hold for every file."""
        return f"--sumstats-columns {self.trait}:{choice}"

    def move(self, role: str, new_role: str) -> None:
        self.columns[new_role] = self.columns.pop(role)

    def swap_alleles(self) -> None:
        columns = self.columns
        columns["effect_allele"], columns["other_allele"] = columns["other_allele"], columns["effect_allele"]

    def described(self) -> str:
        """Each column in use, in the form that --sumstats-columns takes."""
        effect_names = {meaning: name for name, meaning in EFFECT_NAMES.items()}
        pairs = []
        for role in sorted(self.columns, key=self.columns.__getitem__):
            name = effect_names.get((role, self.scales.get(role, ""))) or _PUBLIC_NAMES.get(role, role)
            pairs.append(f"{name}={self.name_of(role)}")
        return ", ".join(pairs)


def _what_is_lacking(layout: Layout) -> str:
    roles = layout.columns.keys()
    has_size = bool(roles & {"n", "alleles", "minor_count"} or roles >= {"cases", "controls"} or layout.n)
    if "id" not in roles and not roles >= {"chrom", "pos"}:
        return "no variant IDs, and no chromosome and position"
    if not roles & {"beta", "ratio"} and "z" not in roles:
        return "no effect: no beta, odds ratio or z-score"
    if not roles & {"beta", "ratio"} and not has_size:
        return "z-scores but no sample size, n"
    if not roles & {"se", *FOR_LACK_OF_SE}:
        return "no standard error, confidence interval or p-value"
    return ""


def require_enough(layout: Layout) -> None:
    lacking = _what_is_lacking(layout)
    if not lacking:
        return
    if layout.has_any("pip lbfvariable1"):
        advice = "It is the output of fine-mapping: give the study's nominal associations."
    else:
        advice = (
            "Name them variant_id, chrom, pos, effect_allele, other_allele, beta, se and n; and gene_id for genes. "
            f"Or say which is which, as in {layout.option('beta=COLUMN')}."
        )
    sentences = [f"{layout.where} has {lacking}.", f"Its columns are {some(layout.header, 20)}.", advice]
    raise InputError(" ".join(sentences + layout.doubts))
