"""Against the equations of Rasmussen and Williams (2006), written out with dense algebra."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from valleys.search.models.gaussian_process import GaussianProcess, Hyperparameters
from valleys.search.models.warps import Warps

UNORDERED = np.array([False, False, True])


def sample(count, seed=0):
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.random((count, 2)), rng.integers(3, size=count) / 3])


def smooth(points):
    return np.sin(4 * points[:, 0]) + (points[:, 2] == 1 / 3)


def fitted(points, values, plain=True):
    return GaussianProcess(points, Warps(values, plain=plain), UNORDERED, Hyperparameters())


def test_the_mean_and_the_deviation_are_those_of_the_textbook():
    points, others = sample(25), sample(6, seed=1)
    model = fitted(points, smooth(points) + np.random.default_rng(2).normal(0, 0.1, 25))

    def covariance(a, b):
        gaps = a[:, None] - b
        r = 5**0.5 * np.linalg.norm(np.where(UNORDERED, gaps != 0, gaps) / model.lengths, axis=2)
        return 1 + (1 + r + r * r / 3) * np.exp(-r)

    inverse = np.linalg.inv(covariance(points, points) + model._nugget * np.eye(25))
    across, amplitude = covariance(others, points), model.targets @ inverse @ model.targets / 25
    mean, deviation = model.predict(others)
    assert mean == pytest.approx(across @ inverse @ model.targets, abs=1e-7)
    assert deviation**2 == pytest.approx(amplitude * (2 - np.diag(across @ inverse @ across.T)))


def test_the_gradient_is_that_of_the_log_posterior():
    points, logs = sample(20), np.array([-1.0, 0.3, 0.2, -4.0])
    model = fitted(points, smooth(points))
    numeric = approx_fprime(logs, lambda at: model._log_posterior(at)[0], 1e-6)
    assert model._log_posterior(logs)[1] == pytest.approx(numeric, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("noise", [0, 0.2])
def test_it_learns_the_noise_and_which_variable_is_idle(noise):
    points = sample(80)
    values = smooth(points) + np.random.default_rng(3).normal(0, noise, 80)
    model = fitted(points, values)
    assert model.noise * values.std() == pytest.approx(noise, abs=0.01 + noise / 4)
    assert model.lengths[1] > 3 * model.lengths[0]


def test_a_pending_point_narrows_the_deviation_and_leaves_the_mean():
    points, others = sample(12), sample(4, seed=1)
    model = fitted(points, smooth(points))
    before = model.predict(others)
    model.believe(others[:1])
    mean, deviation = model.predict(others)
    assert mean == pytest.approx(before[0]) and deviation[0] < before[1][0] / 2


def test_values_that_span_decades_are_warped():
    points, others = sample(40), sample(200, seed=1)

    def agreement(plain):
        predicted = fitted(points, np.exp(5 * smooth(points)), plain).predict(others)[0]
        return np.corrcoef(predicted, smooth(others))[0, 1]

    assert agreement(plain=False) > max(0.9, agreement(plain=True))
