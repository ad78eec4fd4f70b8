import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from valleys.search.local.curvature import LimitedBfgs


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 8))
def test_the_compact_form_takes_the_step_of_the_plain_bfgs_updates(seed, pairs):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(12, 12))
    hessian = root @ root.T + np.eye(12)
    gradient = rng.normal(size=12)
    steps = rng.normal(size=(pairs, 12))
    model = LimitedBfgs(gradient, hessian.diagonal(), reach=1.0)
    for step in steps:
        model.update(step, hessian @ step)

    inverse = np.diag(1 / model.diagonal())
    for step in steps:
        change = hessian @ step
        across = np.eye(12) - np.outer(step, change) / (step @ change)
        inverse = across @ inverse @ across.T + np.outer(step, step) / (step @ change)

    found = model.step(gradient, np.ones(12, dtype=bool))
    np.testing.assert_allclose(found, -inverse @ gradient, atol=1e-10)
