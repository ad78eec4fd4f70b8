"""`max_likelihood`, against likelihoods whose answers are known in closed form."""

import numpy as np
import pytest
from scipy import optimize

import valleys

RNG = np.random.default_rng(0)
EVENTS = RNG.normal(4, 0.7, 200)


def normal(x, mu, width):
    return -0.5 * ((x - mu) / width) ** 2 - np.log(width)


def fit(*arguments, **options):
    return valleys.max_likelihood(*arguments, seed=0, **options)


@pytest.mark.parametrize("scale", [1, 1e-9, 1e7])
def test_a_normal_sample_in_any_unit(scale):
    x = scale * EVENTS
    found = fit(lambda mu, width: normal(x, mu, width), {"mu": (0, 9 * scale), "width": (0, None)})
    assert found.x == pytest.approx([x.mean(), x.std()], rel=1e-4)
    assert [*found.errors.values()] == pytest.approx(x.std() / np.sqrt([200, 400]), rel=5e-3)
    assert found.fun == pytest.approx(-2 * normal(x, *found.x).sum())
    assert (found.aic, found.bic) == pytest.approx((found.fun + 4, found.fun + 2 * np.log(200)))
    assert found.derive(lambda width: width**2)[1] == pytest.approx(x.var() / 10, rel=0.01)
    assert not found.notes


def test_a_total_has_no_bic_and_needs_no_bounds():
    found = fit(lambda mu, width: normal(EVENTS, mu, width).sum(), budget=2000)
    assert found.params["mu"] == pytest.approx(EVENTS.mean(), abs=1e-3)
    assert np.isnan(found.bic)


def test_censored_lifetimes_have_their_profile_interval():
    def log_likelihood(tau):
        return -3 * np.log(tau) - 20 / tau

    def excess(tau):
        return 2 * (log_likelihood(20 / 3) - log_likelihood(tau)) - 3.8415

    found = fit(log_likelihood, {"tau": (0, None)})
    right = optimize.brentq(excess, 1, 6), optimize.brentq(excess, 7, 99)
    assert found.intervals()["tau"] == pytest.approx(right, rel=5e-3)
    assert "lopsided" in found.notes[0]


def test_strongly_correlated_parameters():
    x = 1e4 + np.arange(20.0)
    y = 2 * x + RNG.normal(size=20)
    found = fit(lambda a, b: normal(y, a + b * x, 1), x0=[0, 1], search="local")
    design = np.column_stack([np.ones(20), x])
    assert found.covariance == pytest.approx(np.linalg.inv(design.T @ design), rel=1e-3)


def test_a_mixture_gets_its_regular_maximum_and_is_called_unbounded():
    x = np.append(RNG.normal(0, 1, 60), RNG.normal(5, 0.5, 30))

    def mixture(share, mu, width):
        return np.logaddexp(
            np.log(share) + normal(x, mu, width), np.log1p(-share) + normal(x, 0, 1)
        )

    bounds = {"share": (0, 1), "mu": (-9, 9), "width": (0, 9)}
    found = fit(mixture, bounds, {"share": 0.01, "mu": x[0], "width": 1e-200})
    assert found.x == pytest.approx([1 / 3, 5, 0.5], abs=0.2)
    assert "unbounded: it grows for ever as width goes to 0" in " ".join(found.notes)
    assert not fit(mixture, bounds | {"width": (0.1, 9)}).notes


def test_shares_that_sum_to_one():
    counts = np.array([10, 30, 60])
    total = {"type": "eq", "fun": lambda p: p.sum() - 1}
    found = fit(lambda p: counts * np.log(p), [(0, 1)] * 3, constraints=total, budget=1500)
    assert [*found.errors.values()] == pytest.approx(np.sqrt(found.x * (1 - found.x) / 100), 0.01)


def test_a_threshold_has_an_interval_and_no_error():
    x = 3 + RNG.exponential(2, 80)

    def delayed(onset, tau):
        return np.where(x >= onset, (onset - x) / tau - np.log(tau), -np.inf)

    found = fit(delayed, {"onset": (0, 9), "tau": (0, 9)}, budget=4000)
    assert found.x == pytest.approx([x.min(), x.mean() - x.min()], rel=1e-3)
    assert found.errors["onset"] == np.inf
    assert found.intervals()["onset"][0] == pytest.approx(x.min() - found.x[1] / 80 * 1.92, 2e-3)


def test_a_kink_does_not_shrink_the_error():
    x = np.random.default_rng(1).laplace(1, 2, 101)
    found = fit(lambda middle: -np.abs(x - middle) / 2, {"middle": (-9, 9)})
    assert found.errors["middle"] == pytest.approx(2 / 101**0.5, rel=0.4)


def test_parameters_that_only_their_sum_determines():
    found = fit(lambda a, b: normal(EVENTS, a + b, 1))
    assert [*found.errors.values()] == [np.inf, np.inf]
    assert found.derive(lambda a, b: a + b)[1] == pytest.approx(200**-0.5, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((3.0,), "not callable"),
        ((lambda mu: -(mu**2), {"nu": (0, 1)}), "unknown parameter 'nu'"),
        ((lambda mu: 1j * mu, {"mu": (0, 1)}), "complex"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        fit(*arguments)
