"""placid-mr show."""

import re
from itertools import permutations

import pytest

import placid_mr
from placid_mr.results.show.account import account
from tests.export.test_folder import FORMAT_1
from tests.questions.making import ASKED, row
from tests.support import execute


def test_the_command_answers_by_symbol_or_id_and_offers_near_names(whole, tmp_path):
    whole.write(tmp_path)
    printed = execute("placid-mr", "show", tmp_path, "g0", "mid").stdout
    assert printed.startswith("TOP → MID\n  A significant edge: more TOP gives more MID.")
    assert f"{row(whole.edges, 'TOP', 'MID').effect:+.2g} (95% interval" in printed
    assert "nearest names are MUTE" in execute("placid-mr", "show", tmp_path, "MUTT", expect=2).stderr


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["TOP"], r"2 edges, by level:\n    (MID|END): \+"),
        (["MUTE"], r"MUTE has no instrument \(no cis-variant"),
        (["TWIN"], r"clumped away: .* an instrument of TOP"),
        (["LONE"], r"No edge.*An effect of LONE of 0\.\d+ or more .* 80% power"),
        (["LONE", "END"], r"too little association with END.*80% power.*--pairs"),
        (["LONE", "NEAR"], "within --min-distance"),
        (["TWIN", "MID"], r"clumped away.*--pairs.*The locus moves MID.*Other genes there: TOP 0\.9"),
        (["TOP", "END"], "Held fixed: MID"),
    ],
)
def test_it_says_why_there_is_an_edge_or_none(whole, names, expected):
    assert re.search(expected, account(whole, *names), re.DOTALL)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["LONE", "END"], "Not significant: the interval includes zero"),
        (["TOP", "END"], r"Over all paths.*Reverse direction, END → TOP: .*Pleiotropy would explain"),
        (["TRIPLE", "OUT"], r"(alone: .*Left out: .*){3}"),
        (["TWIN", "END"], r"the probability that the level of TWIN acts.*Flagged shared_instrument"),
        (["MUTE", "END"], "No estimate: MUTE has no instrument"),
        (["TOP", "MID"], "not among those of --focus"),
        (["MID"], "no pair from it was in --focus"),
    ],
)
def test_it_gives_the_checks_of_a_pair_that_was_asked_for(focused, names, expected):
    assert re.search(expected, account(focused, *names), re.DOTALL)


def test_a_locus_has_its_genes_and_targets(whole):
    locus = row(whole.edges, "TOP", "MID").locus
    assert re.search(r"TOP: 0\.9.*It moves 2 targets:.*An edge from TOP", account(whole, locus), re.DOTALL)
    assert "An edge from TOP carries it" in account(whole, locus, "MID")
    assert "No locus edge" in account(whole, locus, "LONE")
    with pytest.raises(placid_mr.InputError, match="are one gene"):
        account(whole, "TOP", "g0")


def test_people_are_shown_symbols_and_no_missing_number(whole, focused):
    for network in (whole, focused):
        texts = [account(network, gene).partition("\n")[2] for gene in ASKED]  # The title has the ID as well.
        texts += [account(network, *pair) for pair in permutations(ASKED[:5], 2)]
        assert not re.search(r"\b(g\d+|nan|None|NA)\b", "\n".join([*texts, network.summary()]))


@pytest.mark.parametrize("folder", ["format_1/run", "format_2/run", "format_2/summaries", "format_3/causes"])
def test_every_format_can_be_shown(folder):
    network = placid_mr.load(FORMAT_1.parent / folder)
    names = [*network.genes["gene_id"], *network.loci["locus"], *network.candidates["gene_id"][-3:]]
    texts = [account(network, name) for name in names]
    texts += [account(network, edge.source, edge.target) for edge in network.edges.itertuples()]
    texts += [account(network, edge.locus, edge.target) for edge in network.locus_edges.itertuples()]
    assert sum("A significant edge" in text for text in texts) == network.edges["significant"].sum() > 0
    assert not re.search(r"\b(nan|None|NA)\b", "\n".join(texts))


def test_a_trait_from_summaries_is_shown_with_its_colocalisation(study):
    network = study.run()
    assert re.search(r"^ldl, a trait\nWhat acts on ldl\n.*B: ", account(network, "ldl"), re.DOTALL)
    assert "coloc's probability" in account(network, "B", "ldl")


def test_a_focused_run_names_the_rivals_that_were_not_asked_about(chain):
    network = chain.run(pairs=[("twin", "Mid")])
    [locus] = network.edges["locus"]
    for name in ("TWIN", locus):
        assert "asked about or not: TOP" in account(network, name, "MID")
