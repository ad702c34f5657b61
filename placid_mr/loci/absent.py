"""Each gene set to its cis prediction in the people whom its layer lacks.

That is augmented inverse probability weighting. The slopes stay, and the gene's residual is zero in those people.
Otherwise it would hold its eQTL there, and so correlate with anything that the eQTL moves.
"""

from dataclasses import replace

import numpy as np

from placid_mr.core.rows import Rows
from placid_mr.loci.markers import GenotypedMarkers
from placid_mr.stats.phenotypes import LayerRows, Phenotypes
from placid_mr.stats.projections import unit_length


def _in_their_layers(phenotypes: Phenotypes, markers: GenotypedMarkers, layers: list[LayerRows]) -> Rows:
    """Return each marker, (markers, samples), as its gene's row holds it: zero in the absent, and then adjusted."""
    rows = Rows.zeros(*markers.genotypes.shape)
    for block in rows.parts():
        genotypes = markers.genotypes[block]
        # Whitening mixes relatives, so the absent can be told apart only before it.
        raw = genotypes.copy() if phenotypes.mixed is None else phenotypes.mixed.unwhitened(genotypes)
        genes = markers.genes[block]
        for layer in layers:
            raw[(layer.start <= genes) & (genes < layer.stop)] *= layer.is_member / layer.share
        rows[block] = phenotypes.adjusted(raw)
    return rows


def with_absent_predicted(phenotypes: Phenotypes, markers: GenotypedMarkers) -> Phenotypes:
    partial_layers = [layer for layer in phenotypes.layers if layer.share < 1]
    if not partial_layers:
        return phenotypes
    in_layers = _in_their_layers(phenotypes, markers, partial_layers)
    rows = Rows.zeros(*phenotypes.rows.shape)
    for block in rows.parts():
        rows[block] = phenotypes.rows[block]
    for gene, own_markers in markers.of_gene.items():
        layer = phenotypes.layer_of(gene)
        if layer is not None and layer.share < 1:
            in_layer = in_layers[own_markers]
            slopes, *_ = np.linalg.lstsq(in_layer.T, rows[gene], rcond=None)
            rows[gene] = unit_length(rows[gene] + slopes @ (markers.genotypes[own_markers] - in_layer))
    return replace(phenotypes, rows=rows)
