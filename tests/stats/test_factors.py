import numpy as np
import pytest

from placid_mr.core.rows import Rows
from placid_mr.stats import factors


@pytest.mark.parametrize("shape", [(400, 900), (900, 400)])
@pytest.mark.parametrize("noise", [1, 0])
def test_block_lanczos_agrees_with_a_full_svd(shape, noise, monkeypatch):
    monkeypatch.setattr(factors, "_DENSE_SIDE", 0)
    monkeypatch.setattr(factors, "MOST_IN_DOUBLE", 0)
    monkeypatch.delattr(factors, "linalg")
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(shape[0], 5)) * [2, 1, 0.5, 0.2, 0.1] @ rng.normal(size=(5, shape[1]))
    matrix += noise * rng.normal(size=shape)
    values, vectors = factors.leading_components(Rows(matrix), 10)
    _, singular, expected = np.linalg.svd(matrix, full_matrices=False)
    np.testing.assert_allclose(values[:10], singular[: len(values)] ** 2, rtol=1e-4, atol=1e-6 * values[0])
    np.testing.assert_allclose(np.abs(np.sum(vectors[:5] * expected[:5], axis=1)), 1, atol=1e-5)
