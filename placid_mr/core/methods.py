"""What each value of --method can do. Code asks for the ability that it needs, and never for the method's name."""

from dataclasses import dataclass

from placid_mr.core.settings import MethodSettings


@dataclass(frozen=True)
class Abilities:
    uses_anchors: bool  # An eQTL stays the instrument of the gene that it was found for.
    weighs_loci: bool  # The genes at a locus are weighed against each other as the cause of a distant association.
    finds_hidden_factors: bool  # They take the place of the expression PCs between genes.
    has_mixed_model: bool  # It allows for relatives and ancestry.
    takes_traits: bool


_ABILITIES = {
    "robust": Abilities(
        uses_anchors=True, weighs_loci=True, finds_hidden_factors=True, has_mixed_model=True, takes_traits=True
    ),
    "paper": Abilities(
        uses_anchors=False, weighs_loci=False, finds_hidden_factors=False, has_mixed_model=False, takes_traits=False
    ),
}


def abilities_of(settings: MethodSettings) -> Abilities:
    return _ABILITIES[settings.method]
