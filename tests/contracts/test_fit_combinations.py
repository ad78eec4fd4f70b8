"""Every option of a run holds for every kind of fit."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pytest

import valleys

T = np.linspace(0, 8, 20)
CURVES = np.outer([3, 4, 5], np.exp(-T / 2)) + np.random.default_rng(0).normal(0, 0.03, (3, 20))
BOUNDS = {"a": (0, 9), "tau": (0.1, 9)}


@dataclass
class Decay:
    """Counts its calls, and can be made to misbehave."""

    interrupt_at: int = 0
    seconds: float = 0.0
    hangs_above: float = np.inf
    calls: list = field(default_factory=list)

    def _dependencies(self):
        return []

    def __call__(self, t, a, tau):
        self.calls.append((a, tau))
        if len(self.calls) == self.interrupt_at:
            raise KeyboardInterrupt
        if pause := (600 if tau > self.hangs_above else self.seconds):
            time.sleep(pause)
        return a * np.exp(-t / tau)


def residuals_of(model):
    return lambda a, tau: CURVES[0] - model(T, a, tau)


def likelihood_of(model):
    return lambda a, tau: -0.5 * ((CURVES[0] - model(T, a, tau)) / 0.03) ** 2


KINDS = {
    "curve": lambda model, **given: valleys.fit(model, T, CURVES[0], **given),
    "robust": lambda model, **given: valleys.fit(model, T, CURVES[0], loss="huber", **given),
    "errors in x": lambda model, **given: valleys.fit(
        model, T, CURVES[0], sigma=0.03, sigma_x=0.01, **given
    ),
    "residuals": lambda model, **given: valleys.least_squares(residuals_of(model), **given),
    "likelihood": lambda model, **given: valleys.max_likelihood(likelihood_of(model), **given),
    "groups": lambda model, **given: valleys.fit_groups(model, T, CURVES, **given),
    "shared": lambda model, **given: valleys.fit_groups(model, T, CURVES, shared="tau", **given),
}
pytestmark = pytest.mark.parametrize("kind", KINDS)


def solve(kind, model=None, **options):
    """Return the fit of each group."""
    found = KINDS[kind](model or Decay(), **({"bounds": BOUNDS, "seed": 0} | options))
    return list(found.values()) if isinstance(found, valleys.GroupFits) else [found]


def is_right(fits):
    return all(one.success and abs(one.params["tau"] - 2) < 0.1 for one in fits)


@pytest.mark.parametrize("budget", [1, 9, 70, 400])
def test_a_budget(kind, budget):
    fits = solve(kind, model := Decay(), budget=budget)
    assert max(one.nfev for one in fits) <= budget
    if kind != "errors in x":  # Its evaluations are of the whole projection onto the curve.
        assert len(model.calls) <= sum(one.nfev for one in fits)
    assert budget < 400 or is_right(fits)


def test_a_time_limit(kind):
    solve(kind, model := Decay(seconds=0.02), time_limit=0.2)
    assert len(model.calls) < 40


def test_a_timeout(kind):
    options = {"x0": [[3, 3], [3, 8.9]], "timeout": 0.5, "on_error": "skip", "search": "local"}
    assert is_right(solve(kind, Decay(hangs_above=8.899), **options))


def test_ctrl_c_and_a_journal(kind, tmp_path):
    whole = solve(kind, uninterrupted := Decay())
    model = Decay(interrupt_at=len(uninterrupted.calls) * 3 // 4)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(kind, model, journal=tmp_path / "fit")
    assert isinstance(caught.value.result, valleys.Fit | valleys.GroupFits)
    resumed = solve(kind, model, journal=tmp_path / "fit")
    assert [one.x.tolist() for one in resumed] == [one.x.tolist() for one in whole]
    assert len(model.calls) < 1.2 * len(uninterrupted.calls)


def test_workers(kind):
    with ThreadPoolExecutor(2) as threads:
        assert is_right(solve(kind, workers=threads))


def test_a_constraint(kind):
    for one in solve(kind, constraints=lambda a, tau: tau - 1.8):
        assert one.success
        assert 1.799 < one.params["tau"] <= 1.8
        assert one.intervals()["tau"][1] <= 1.8 + 1e-6


def test_an_integer(kind):
    fits = solve(kind, bounds=BOUNDS | {"a": valleys.Integer(1, 9)})
    assert [one.params["a"] for one in fits] == [3, 4, 5][: len(fits)]
    assert is_right(fits)


def test_a_periodic_parameter_whose_interval_passes_the_seam(kind):
    def turned(t, a, tau):
        return (3 + np.sin(a - shift)) * np.exp(-t / tau) + np.cos(a - shift) - 1

    shift = 0.0
    shift = -solve(kind, turned, bounds=BOUNDS | {"a": (-1, 2)})[0].params["a"] + 1e-3
    first = solve(kind, turned, bounds=BOUNDS | {"a": valleys.Periodic(0, 2 * np.pi)})[0]
    low, high = first.intervals()["a"]
    assert first.params["a"] == pytest.approx(1e-3, abs=1e-4)
    assert -1 < low < 0 < high < np.pi
    assert not any("bound" in note for note in first.notes)
