"""The column names that people use for each thing, the most telling first."""

import re
from collections.abc import Sequence
from typing import Any

from placid_mr.io.tables.cells import text

Names = tuple[str, ...]


def spellings(words: str) -> Names:
    return tuple(words.split())


SYMBOL = spellings("symbol genesymbol hgncsymbol genename externalgenename associatedgenename label description name")
GENE = spellings(
    "geneid phenotypeid gene targetid pid ensemblgeneid genestableid ensemblid moleculartraitid featureid "
    "probeid phenotype probe feature genes gid id name genesymbol symbol genename hgncsymbol "
    "externalgenename associatedgenename name2 entrezid entrezgeneid ensembl idref"
)
VARIANT = spellings("variantid snp snpid rsid variant markername marker snps rs sid id")
CHROM = spellings(
    "chrom chr chromosome chromosomename chromosomescaffoldname seqname seqnames seqid contig genechr chrid"
)
START = spellings("start genestart genestartbp startposition startpos startbp chromstart txstart left s1 begin")
END = spellings("end geneend geneendbp endposition endpos endbp chromend txend right s2 stop")
TSS = spellings("tss transcriptionstartsite transcriptionstartsitetss phenotypepos coord pos position bp")
POSITION = spellings("pos position bp basepairlocation snppos location")
COUNTED_ALLELE = spellings("counted countedallele effectallele a1")
OTHER_ALLELE = spellings("otherallele a2 ref")
SAMPLE = spellings(
    "iid sampleid sample samples individual individualid subject subjectid donor donorid samplename eid participantid"
)
FAMILY = spellings("fid familyid")
GROUP = spellings("group groups condition status")
# A column with one of these names is no sample or gene, even if it holds numbers. S1 and A1 might be.
ANNOTATION = frozenset(
    SYMBOL + GENE + VARIANT + CHROM + START + END + TSS + POSITION + SAMPLE + FAMILY
    + spellings("strand length width genelength biotype genetype genebiotype score cm pat mat codeclass accession")
) - {"s1", "s2"}  # fmt: skip
# What vendors and labs put beside each sample. Many hold numbers, and would pass for genes.
_WELL = re.compile(
    r"(plate|well|slide|scanner|barcode|batch|lane|tube|run)(id|no|number|position|rundate|2d)?|subarray|index|"
    r"(hybcontrol)?normscale.*|anmlfractionused.*|rowcheck|qc(warning|deviation|status).*|(sample|assay)(qc|notes)|"
    r"sample(type|matrix|group|description|number)|percentdilution|extidentifier|ssfextid|timepoint|visit|"
    r"(incubation|amplification|extension|detection)control\d*|libsize|librarysize|normfactors|[a-z]+reads|"
    r"age(at.*|years)?|sex|gender|bmi|weight|height|(sm)?rin|pmi|pc\d+"
)


def describes_a_well(name: Any) -> bool:
    return _WELL.fullmatch(key(name)) is not None


def key(name: Any) -> str:
    return re.sub(r"[^a-z0-9]", "", text(name).lower())


def find_columns(header: Sequence[Any], names: Names) -> list[int]:
    keys = [key(name) for name in header]
    return [column for name in dict.fromkeys(names) for column, found in enumerate(keys) if found == name]


def find_column(header: Sequence[Any], names: Names) -> int | None:
    return next(iter(find_columns(header, names)), None)
