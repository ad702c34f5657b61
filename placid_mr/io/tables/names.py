"""The column names that people use for each thing, the most telling first.

Names are written and compared as `key` gives them: in lower case, with only letters and digits.
"""

import re
from collections.abc import Sequence
from typing import Any

from placid_mr.io.tables.cells import text

Names = tuple[str, ...]


def spellings(words: str) -> Names:
    return tuple(words.split())


SYMBOL = spellings("symbol genesymbol hgncsymbol genename externalgenename associatedgenename label description name")
PLAINLY_GENE = spellings("geneid phenotypeid gene")
GENE = PLAINLY_GENE + spellings(
    "targetid pid ensemblgeneid genestableid ensemblid moleculartraitid featureid "
    "probeid phenotype probe feature genes gid id name genesymbol symbol genename hgncsymbol "
    "externalgenename associatedgenename name2 entrezid entrezgeneid ensembl idref"
)
# "id" and "name" could head a column of samples just as well.
ONLY_GENE = tuple(name for name in GENE if name not in {"id", "name"})

VARIANT = spellings("variantid snp snpid rsid variant markername marker snps rs sid id")
COUNTED_ALLELE = spellings("counted countedallele effectallele a1")
OTHER_ALLELE = spellings("otherallele a2 ref")

CHROM = spellings(
    "chrom chr chromosome chromosomename chromosomescaffoldname seqname seqnames seqid contig genechr chrid"
)
START = spellings("start genestart genestartbp startposition startpos startbp chromstart txstart left s1 begin")
END = spellings("end geneend geneendbp endposition endpos endbp chromend txend right s2 stop")
TSS = spellings("tss transcriptionstartsite transcriptionstartsitetss phenotypepos coord pos position bp")
BIOTYPE = spellings("biotype genebiotype genetype")
POSITION = spellings("pos position bp basepairlocation snppos location")

SAMPLE = spellings(
    "iid sampleid sample samples individual individualid subject subjectid donor donorid samplename eid participantid"
)
FAMILY = spellings("fid familyid")
ANY_SAMPLE_ID = (*SAMPLE, *FAMILY, "id")
PLAINLY_GROUP = spellings("group groups")
GROUP = PLAINLY_GROUP + spellings("condition status")

_OTHER_ANNOTATION = spellings(
    "strand length width genelength biotype genetype genebiotype score cm pat mat codeclass accession"
)
# A column with one of these names is no sample or gene, even if it holds numbers. S1, S2 and A1 might be samples.
ANNOTATION = frozenset(
    SYMBOL + GENE + VARIANT + CHROM + START + END + TSS + POSITION + SAMPLE + FAMILY + _OTHER_ANNOTATION
) - {"s1", "s2"}

# Vendors and labs put such columns beside each sample. Many hold numbers, and would pass for genes.
_SAMPLE_DESCRIPTION = re.compile(
    r"(plate|well|slide|scanner|barcode|batch|lane|tube|run)(id|no|number|position|rundate|2d)?|subarray|index|"
    r"(hybcontrol)?normscale.*|anmlfractionused.*|rowcheck|qc(warning|deviation|status).*|(sample|assay)(qc|notes)|"
    r"sample(type|matrix|group|description|number)|percentdilution|extidentifier|ssfextid|timepoint|visit|"
    r"(incubation|amplification|extension|detection)control\d*|libsize|librarysize|normfactors|[a-z]+reads|"
    r"age(at.*|years)?|sex|gender|bmi|weight|height|(sm)?rin|pmi|pc\d+"
)


def key(name: Any) -> str:
    """Return a column's name in the form in which names are compared: "Gene ID" becomes "geneid"."""
    return re.sub(r"[^a-z0-9]", "", text(name).lower())


def describes_a_sample(name: Any) -> bool:
    """Return whether a column's name is that of a fact about a well or a person, such as PlateId or age."""
    return _SAMPLE_DESCRIPTION.fullmatch(key(name)) is not None


def find_columns(header: Sequence[Any], names: Names) -> list[int]:
    """Return the index of every column that has one of the names, in the order of the names."""
    keys = [key(name) for name in header]
    columns = []
    for name in dict.fromkeys(names):
        columns += [column for column, column_key in enumerate(keys) if column_key == name]
    return columns


def find_column(header: Sequence[Any], names: Names) -> int | None:
    """Return the index of the column with the most telling of the names, or None if there is none."""
    columns = find_columns(header, names)
    return columns[0] if columns else None
