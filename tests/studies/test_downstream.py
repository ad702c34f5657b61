"""Nothing downstream of a target is held fixed."""

import numpy as np
import pandas as pd
import pytest

from placid_mr.core.rows import Rows
from placid_mr.simulate.scoring import significant_pairs
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.phenotypes import standardised as unit_rows
from tests.studies.making import Sketch, covered, edges_into, moving_expression, names

pytestmark = pytest.mark.thorough


@pytest.mark.parametrize("pcs", [0, 3])
@pytest.mark.parametrize(("as_gene", "effect", "causes"), [(False, 0.15, 10), (True, 0.27, 5)])
def test_a_target_that_moves_expression_keeps_its_effects(tmp_path, as_gene, effect, causes, pcs):
    runs = [moving_expression(tmp_path, seed, effect, causes, as_gene, expression_pcs=pcs) for seed in range(3)]
    edges = pd.concat(runs)
    assert len(edges) >= 9
    assert covered(edges, effect).mean() >= 0.85
    assert edges["effect"].median() == pytest.approx(effect, rel=0.25)


def test_a_factor_two_steps_downstream_of_a_target_is_not_held_fixed(tmp_path):
    def effects(shift):
        sketch = Sketch(tmp_path, 0, people=3000, eqtls=16, genes=200)
        sketch.levels[:, 20] = 0.15 * sketch.levels[:, :10].sum(axis=1) + 0.88 * sketch.noise()
        sketch.levels[:, 21] = 0.6 * sketch.levels[:, 20] + 0.8 * sketch.noise()
        sketch.levels[:, -80:] += np.outer(sketch.levels[:, 21], sketch.rng.choice([-shift, shift], 80))
        return edges_into(sketch.run(), "g20", range(10)).query("significant")["effect"]

    assert effects(0.35).mean() == pytest.approx(effects(0).mean(), rel=0.04)


def test_the_gene_that_makes_a_factor_is_taken_to_drive_it_and_no_other_is():
    rng = np.random.default_rng(0)
    genes = rng.normal(size=(300, 800)) + rng.normal(0, 0.4, (300, 3)) @ rng.normal(size=(3, 800))
    genes[100:160] += 0.35 * genes[7]
    factors = HiddenFactors.find(Rows(unit_rows(genes)), 799, traits=[299])
    assert len(factors.scores) == 4
    assert np.flatnonzero(factors.driven.any(axis=0)).tolist() == [7, 299]
    assert not factors.weights[:, 299].any()
    followers, driver = factors.cleared([120, 121]), factors.cleared([7])
    assert np.abs(followers @ factors.basis.T).max() < 1e-9
    assert driver @ unit_rows(genes[7]) > 0.95


def test_a_target_that_drives_a_factor_costs_the_other_targets_of_its_locus_nothing(tmp_path):
    def residual_evidence(driven):
        sketch = Sketch(tmp_path, 0, people=1000, eqtls=16, genes=320)
        sketch.levels[:, 20:25] += 0.4 * sketch.levels[:, :1]
        sketch.levels[:, -80:] += np.outer(sketch.levels[:, 20], sketch.rng.choice([-driven, driven], 80))
        sketch.levels += sketch.rng.normal(size=(1000, 3)) @ sketch.rng.normal(0, 0.4, (3, 320))
        explanations = sketch.run().explanations.query("gene_id == 'g0'").set_index("target")
        return explanations.loc[names(range(21, 25)), "residual_log10_bf"].tolist()

    assert residual_evidence(0.2) == pytest.approx(residual_evidence(0), abs=0.3)


def test_a_hub_behind_expression_pcs_keeps_its_targets_and_lends_none(tmp_path):
    sketch = Sketch(tmp_path, 0, people=1000, eqtls=48, genes=400, strength=0.65)
    sketch.levels += sketch.rng.normal(size=(1000, 3)) @ sketch.rng.normal(0, 0.4, (3, 400))
    sketch.levels[:, 101:146] += np.outer(sketch.levels[:, 0], sketch.rng.uniform(0.4, 0.8, 45))
    found, truth = significant_pairs(sketch.run(expression_pcs=3)), {("g0", name) for name in names(range(101, 146))}
    assert len(found & truth) >= 42
    assert len(found - truth) <= 1


@pytest.mark.parametrize("effects", [(0.5, -0.5), (0.5, 0.5), (0.3, -0.8), (0.6, 0.6, -0.6)])
def test_each_step_of_a_loop_is_significant_or_flagged(tmp_path, effects):
    sketch, direct = Sketch(tmp_path, 0, people=2000, eqtls=16, genes=32), np.zeros((32, 32))
    sources, targets = np.arange(len(effects)), np.roll(np.arange(len(effects)), -1)
    direct[sources, targets] = effects
    sketch.levels = sketch.levels @ np.linalg.inv(np.eye(32) - direct)
    network, steps = sketch.run(), list(zip(names(sources), names(targets), strict=True))
    loop = network.edges.set_index(["source", "target"]).loc[steps]
    assert (loop["significant"] != loop["flags"].str.contains("cycle")).all()
    assert loop["effect"].tolist() == pytest.approx(effects, abs=0.15)
    assert significant_pairs(network) < set(steps)
    assert any("would close a loop" in warning for warning in network.warnings)
