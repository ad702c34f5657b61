import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import placid_mr
from placid_mr.export.layout import lay_out


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_network_plot_has_an_arrow_for_each_edge_and_plain_labels(marked_up, cohort):
    ax = marked_up.plot()
    ax.figure.canvas.draw()
    assert len(ax.patches) == marked_up.edges["significant"].sum()
    assert {text.get_text() for text in ax.texts} == set(marked_up.to_networkx())
    assert "best 2 of" in marked_up.plot(most_edges=2).get_title()
    assert cohort.run(eqtl_p=0).plot().texts[0].get_text() == "No significant edges"


def test_the_forest_plot_shows_each_instrument_and_the_edge(network, results):
    edge = network.edges.query("n_instruments == 2").iloc[0]
    singles = network.evidence.query("source == @edge.source and target == @edge.target")
    given = plt.subplots()[1]
    assert placid_mr.load(results).plot_edge(edge["source"], edge["target"], ax=given) is given
    assert [line.get_xdata()[0] for line in given.lines[:3]] == [*singles["effect"], edge["effect"]]
    with pytest.raises(placid_mr.InputError, match="No gene is called"):
        network.plot_edge("nothing", "G01")


def test_the_forest_plot_calls_only_a_significant_edge_reported(network):
    for significant, label in ((True, "Reported"), (False, "Not significant (q = ")):
        edge = network.edges[network.edges["significant"] == significant].iloc[-1]
        assert network.plot_edge(edge["source"], edge["target"]).get_yticklabels()[-1].get_text().startswith(label)


def test_partial_residuals_show_a_curve_that_the_line_misses(results):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(800, 2))
    parent = 2 * x[:, 0] + rng.normal(size=800)
    network = placid_mr.placid(
        x, np.column_stack([parent, parent + x[:, 1] ** 2 + rng.normal(0, 0.3, 800)]), {0: 0, 1: 1}
    )
    ax = network.plot_partial_residuals("1")
    (_, line), (along, curve), points = ax.lines[0].get_data(), ax.lines[1].get_data(), ax.collections[0].get_offsets()
    assert np.corrcoef(curve, along**2)[0, 1] > 0.95
    assert np.ptp(line) < 0.3 * np.ptp(curve)
    assert np.std(points[:, 1] - points[:, 0] ** 2) < 0.35
    with pytest.raises(placid_mr.InputError, match="no individual's data"):
        placid_mr.load(results).plot_partial_residuals("G01")


def test_partial_residuals_of_a_genotype_have_a_finite_curve(network):
    assert np.isfinite(network.plot_partial_residuals(network.edges["source"][0]).lines[1].get_ydata()).all()


def test_a_large_layout_keeps_genes_apart():
    rng = np.random.default_rng(0)
    places = lay_out((f"r{rng.integers(30)}", f"t{rng.integers(900)}") for _ in range(2000))
    assert pdist(list(places.values())).min() > 0.3
