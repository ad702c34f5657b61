"""The report in a real browser."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import placid_mr
from placid_mr.export import report
from placid_mr.tables.locus_columns import REASONS
from tests.export.test_folder import FORMAT_1
from tests.layers.making import TwoLayers
from tests.support import AWKWARD_NAMES, library, program

pytestmark = pytest.mark.slow
_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def playwright():
    return library("playwright.sync_api")


@pytest.fixture(scope="module")
def open_report(playwright, tmp_path_factory):
    @contextmanager
    def opened(result):
        path, page, trouble = tmp_path_factory.mktemp("report") / "report.html", browser.new_page(), []
        report.write_report(result, path)
        page.on("console", lambda message: message.type in {"error", "warning"} and trouble.append(message.text))
        page.on("request", lambda request: request.url != path.as_uri() and trouble.append(request.url))
        for event in ("pageerror", "dialog"):
            page.on(event, lambda thing: trouble.append(thing.message))
        page.goto(path.as_uri())
        yield page
        page.close()
        assert trouble == []

    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program("chromium"), args=_OFFLINE)
        yield opened


def test_search_for_a_gene_and_see_an_edges_evidence(open_report, playwright, network):
    edges = network.edges[network.edges["significant"]]
    edge = edges.query("n_instruments == 2").iloc[0]
    with open_report(network) as page:
        rows = page.locator("#edges tbody tr")
        assert rows.count() == page.evaluate("report.cy.edges().length") == len(edges)
        page.fill("#search", edge["source"].lower())
        playwright.expect(rows).to_have_count(int((edges[["source", "target"]] == edge["source"]).any(axis=1).sum()))
        rows.filter(has_text=edge["target"]).click()
        evidence = page.inner_text("#evidence")
        assert f"{edge['source']} → {edge['target']}" in evidence
        assert all(name in evidence for name in network.instruments.query("gene_id == @edge.source")["variant_id"])
        assert (page.locator("#qq circle").count() > 20, page.locator("#strengths rect").count() > 5) == (True, True)
        assert "P00001" not in page.content()


def test_the_controls_and_a_click_in_the_picture(open_report, playwright, network):
    with open_report(network) as page:
        rows = page.locator("#edges tbody tr")
        page.locator("#network").scroll_into_view_if_needed()
        page.click("#network", position=page.evaluate("report.cy.edges('[?flagged]')[0].renderedMidpoint()"))
        playwright.expect(page.locator("#evidence")).to_contain_text("The regulator has one instrument")
        page.check("#hide-flagged")
        assert rows.count() == len(network.edges.query("significant and flags == ''"))
        page.uncheck("#hide-flagged")
        page.press("#q-slider", "End")
        playwright.expect(rows).to_have_count(len(network.edges))
        page.click("th >> text=Effect")
        effects = [float(cell.replace("−", "-")) for cell in page.locator("#edges td:nth-child(3)").all_inner_texts()]
        assert effects == sorted(effects)


def test_a_locus_edge_shows_its_tracks_and_both_kinds_of_evidence(open_report, playwright):
    network = placid_mr.load(FORMAT_1.with_name("format_2") / "run")
    edge, found = network.edges.iloc[0], network.locus_edges.query("significant and source == ''")
    with open_report(network) as page:
        phenotypes = page.locator("#locus-evidence")
        page.select_option("#locus-filter", "unresolved")
        playwright.expect(page.locator("#locus-edges tbody tr")).to_have_count(len(found))
        page.locator("#locus-edges tbody tr").first.click()
        playwright.expect(phenotypes).to_contain_text(f"No edge: {REASONS[found['reason'].iloc[0]]}")
        page.locator("#edges tbody tr").first.click()
        page.click("text=Show the locus")
        for words in (
            f"Credited to {edge['source']}",
            f"eQTLs of {edge['source']}",
            "Genetic evidence",
            "Residual evidence",
        ):
            playwright.expect(phenotypes).to_contain_text(words)
        assert phenotypes.locator("td").nth(1).inner_text() == f"{edge['probability']:.2f}"
        assert phenotypes.locator("circle").count() >= 2 * (network.locus_variants["locus"] == edge["locus"]).sum() > 0


def test_markup_in_names_stays_text(open_report, playwright, marked_up):
    with open_report(marked_up) as page:
        for row in page.locator("#edges tbody tr, #locus-edges tbody tr").all():
            row.click()
        page.fill("#search", "</script>")
        playwright.expect(page.locator("#gene-note")).to_contain_text(AWKWARD_NAMES[0])
        assert page.locator("img, b").count() == 0


def test_an_empty_network_says_why(open_report, playwright, cohort):
    with open_report(cohort.run(eqtl_p=1e-200)) as page:
        assert "No gene has an instrument" in page.inner_text("header")
        page.fill("#search", "G03")
        playwright.expect(page.locator("#gene-note")).to_contain_text("no cis-eQTL")


def test_a_comparison_shows_both_groups(open_report):
    with open_report(placid_mr.load(FORMAT_1 / "compared")) as page:
        page.locator("#edges tbody tr").first.click()
        assert all(f"{group}: " in page.inner_text("#evidence") for group in ("case", "control"))


def test_a_pair_with_no_estimate_says_why_and_is_not_drawn(open_report, playwright):
    network = placid_mr.load(FORMAT_1.with_name("format_3") / "focused")
    with open_report(network) as page:
        rows = page.locator("#edges tbody tr")
        page.press("#q-slider", "End")
        playwright.expect(rows).to_have_count(len(network.edges))
        assert page.evaluate("report.cy.edges().length") == network.edges["effect"].notna().sum()
        rows.first.click()
        assert "Effect in the reverse direction" in page.inner_text("#evidence")
        rows.last.click()
        assert f"No estimate: {network.edges['reason'].iloc[-1]}." in page.inner_text("#evidence")


def test_a_comparison_of_two_runs_says_what_replicates_and_pools_it(open_report, playwright):
    comparison = placid_mr.load(FORMAT_1.with_name("format_3") / "compared")
    with open_report(comparison) as page:
        page.press("#q-slider", "End")
        playwright.expect(page.locator("#edges td", has_text="yes")).to_have_count(
            int(comparison.differences["replicated"].sum())
        )
        page.locator("#edges tbody tr").first.click()
        assert f"Pooled effect {comparison.differences['pooled_effect'].iloc[0]:.3g}" in page.inner_text("#evidence")


def test_a_large_network_says_what_it_leaves_out(open_report, network, monkeypatch):
    monkeypatch.setattr(report, "_MOST_PAIRS", 10_000)
    names = np.array([f"g{number}" for number in range(10_600)])
    genes = pd.concat([network.genes[:1]] * len(names)).assign(gene_id=names, label=names)
    edges = pd.concat([network.edges[:1]] * 10_500).assign(source=np.resize(names[:100], 10_500), target=names[100:])
    with open_report(replace(network, edges=edges, genes=genes)) as page:
        assert "leaves out 9,700" in page.inner_text("#status")
        assert "leaves out 500" in page.inner_text("body")
        assert (page.evaluate("report.cy.edges().length"), page.locator("#edges tbody tr").count()) == (300, 100)


def test_the_report_shows_the_layers_and_finds_a_gene_in_all_of_them(open_report, playwright, tmp_path):
    study = TwoLayers(tmp_path)
    network = study.run(traits=study.table(ldl=0.5 * study.second[:, 5] + study.noise()))
    with open_report(network) as page:
        muscle, liver = (row.split("\t") for row in page.locator("#layers tbody tr").all_inner_texts())
        assert (muscle[:4], liver[:4]) == (["muscle", "28", "15", "2"], ["liver", "28", "16", "3"])
        assert float(muscle[4]) == pytest.approx(network.layers["weight"].max(), abs=0.005)
        page.fill("#search", "sym2")
        playwright.expect(page.locator("#gene-note")).to_have_text("2 genes match.")
        playwright.expect(page.locator("#edges tbody tr")).to_contain_text(["SYM22@liver"])
        page.locator("#locus-edges tbody tr").first.click()
        playwright.expect(page.locator("#locus-evidence")).to_contain_text("SYM2@liver")
    with open_report(placid_mr.compare(network, layers=study.names)) as page:
        assert page.inner_text("h1") == "Effects in liver and muscle"
