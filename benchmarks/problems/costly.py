"""Problems for 30 to 150 evaluations: models, designs, reactions, controllers and calibrations.

Each function returns the true value, or that and its constraints, and NaN for a failure.
"""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from problems import classic, constrained
from valleys import Choice, Integer, Log


@dataclass(frozen=True)
class Costly:
    true: Callable
    bounds: dict
    budget: int
    noise: float = 0.0  # the standard deviation of a measured value
    flagged: bool = False  # whether the user says that there is noise
    batch: int = 1
    digits: int = 17

    def outcome(self, params: dict) -> tuple[float, list[float]]:
        found = self.true(**params)
        value, limits = found if isinstance(found, tuple) else (found, [])
        return float(value), [*map(float, limits)]

    def measured(self, params: dict, rng: np.random.Generator) -> tuple[float, list[float]]:
        value, limits = self.outcome(params)
        numbers = (
            float(f"{n:.{self.digits}g}") for n in (value + self.noise * rng.normal(), *limits)
        )
        return next(numbers), list(numbers)


PROBLEMS: dict[str, Costly] = {}


def costly(budget: int, bounds: dict, **options: object) -> Callable:
    def add(true: Callable) -> Callable:
        PROBLEMS[true.__name__.replace("_", " ")] = Costly(true, bounds, budget, **options)
        return true

    return add


@functools.cache
def _split(name: str) -> list[np.ndarray]:
    from sklearn import datasets, model_selection, preprocessing

    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    x = x / 16 if name == "digits" else preprocessing.scale(x)
    return model_selection.train_test_split(x, y, train_size=250, random_state=0)


def _loss(model: object, name: str) -> float:
    """The share of errors, or of unexplained variance."""
    x, x_test, y, y_test = _split(name)
    with warnings.catch_warnings(action="ignore"):
        return 1 - model.fit(x, y).score(x_test[:500], y_test[:500])


_KERNELS = Choice(["rbf", "poly", "sigmoid"])


@costly(
    50, {"c": Log(1e-3, 1e4), "gamma": Log(1e-6, 10), "kernel": _KERNELS, "degree": Integer(2, 5)}
)
def support_vectors(c, gamma, kernel, degree):
    from sklearn.svm import SVC

    return _loss(SVC(C=c, gamma=gamma, kernel=kernel, degree=degree, max_iter=2000), "digits")


@costly(
    50, {"c": Log(1e-2, 1e5), "gamma": Log(1e-5, 10), "tube": Log(0.1, 100), "kernel": _KERNELS}
)
def support_regression(c, gamma, tube, kernel):
    from sklearn.svm import SVR

    return _loss(SVR(C=c, gamma=gamma, epsilon=tube, kernel=kernel, max_iter=2000), "diabetes")


@costly(
    60,
    {"depth": Integer(1, 20), "leaf": Integer(1, 60, log=True), "features": (0.02, 1)}
    | {"pruning": Log(1e-5, 0.3), "criterion": Choice(["gini", "entropy"])}
    | {"splitter": Choice(["best", "random"])},
)
def decision_tree(depth, leaf, features, pruning, criterion, splitter):
    from sklearn.tree import DecisionTreeClassifier

    sizes = {"max_depth": depth, "min_samples_leaf": leaf, "max_features": features}
    rules = {"ccp_alpha": pruning, "criterion": criterion, "splitter": splitter}
    return _loss(DecisionTreeClassifier(**sizes, **rules, random_state=0), "digits")


@costly(
    60,
    {"alpha": Log(1e-8, 10), "mix": (0, 1), "rate": Log(1e-5, 10), "epochs": Integer(1, 8)}
    | {"loss": Choice(["hinge", "log_loss", "modified_huber", "perceptron"])}
    | {"schedule": Choice(["constant", "invscaling", "optimal"])},
)
def gradient_descent(alpha, mix, rate, epochs, loss, schedule):
    from sklearn.linear_model import SGDClassifier

    penalty = {"penalty": "elasticnet", "alpha": alpha, "l1_ratio": mix}
    steps = {"eta0": rate, "max_iter": epochs, "learning_rate": schedule, "tol": None}
    return _loss(SGDClassifier(loss, **penalty, **steps, random_state=0), "digits")


@costly(
    30,
    {"count": Integer(1, 120, log=True), "power": Integer(1, 2), "parts": Integer(1, 10)}
    | {"weights": Choice(["uniform", "distance"])},
)
def neighbours(count, power, parts, weights):
    from sklearn import decomposition, neighbors, pipeline

    regressor = neighbors.KNeighborsRegressor(count, p=power, weights=weights)
    return _loss(pipeline.make_pipeline(decomposition.PCA(parts), regressor), "diabetes")


@costly(
    30,
    {"width": Integer(10, 120), "height": Integer(20, 240), "wall": (1, 10)}
    | {"metal": Choice(["steel", "aluminium", "titanium"])},
)
def hollow_beam(width, height, wall, metal):
    density, stiffness, strength, price = {
        "steel": (7.85, 210e3, 250, 1),
        "aluminium": (2.7, 70e3, 160, 2.6),
        "titanium": (4.5, 115e3, 800, 14),
    }[metal]
    inner = max(width - 2 * wall, 0), max(height - 2 * wall, 0)
    inertia = (width * height**3 - inner[0] * inner[1] ** 3) / 12
    stress, sag = 6e6 * height / 2 / inertia, 4e3 * 1500**3 / (3 * stiffness * inertia)
    cost = price * density * (width * height - inner[0] * inner[1]) * 1.5e-3
    return cost, [stress - strength, sag - 8, height / wall - 60]


@costly(
    60, {"shell": Integer(1, 40), "head": Integer(1, 40), "radius": (10, 100), "length": (10, 200)}
)
def pressure_vessel(**sizes):
    x = np.array([*sizes.values()])
    return constrained.vessel_cost(x), constrained.vessel_limits(x)


@costly(80, {"weld": (0.1, 2), "length": (0.1, 10), "height": (0.1, 10), "width": (0.1, 2)})
def welded_beam(**sizes):
    x = np.array([*sizes.values()])
    return constrained.beam_cost(x), [constrained.beam_limits(x)[k] for k in (0, 1, 2, 6)]


_GAUGES = Choice([0.05, 0.054, 0.063, 0.072, 0.08, 0.092, 0.105, 0.12], ordered=True)


@costly(60, {"wire": _GAUGES, "coil": (0.25, 1.3), "turns": Integer(2, 15)})
def spring(wire, coil, turns):
    return (turns + 2) * coil * wire**2, constrained.spring_limits(np.array([wire, coil, turns]))[
        :2
    ]


_E12 = Choice([1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2], ordered=True)


@costly(50, {"first": _E12, "coil": Log(1, 50), "second": _E12}, digits=6)
def ladder_filter(first, coil, second):
    s = 2j * np.pi * np.append(np.linspace(0.05, 1, 20), 3)
    load = 1 / 50 + s * second * 1e-3
    inner = 1 + s * coil * load
    gains = 20 * np.log10(np.abs(2 / (inner + 50 * (load + s * first * 1e-3 * inner))))
    return gains[-1], [-0.5 - gains[:-1].min()]


@costly(60, {f"x{k}": (0, 1) for k in range(6)})
def hartmann_in_a_ball(**x):
    point = np.array([*x.values()])
    return classic.hartmann(point), [point @ point - 0.81]


@costly(40, {f"gear{k}": Integer(12, 60) for k in range(4)})
def gear_train(gear0, gear1, gear2, gear3):
    ratio = gear0 * gear1 / (gear2 * gear3)
    return (gear0 + gear1 + gear2 + gear3) / 100 + 30 * abs(ratio - 1 / 6.931)


def _yield(heat, minutes, loading, speed, decay):
    """A → B → C, whose second step has the higher barrier."""
    inverse = 1 / (heat + 273.15) - 1 / 353.15
    first, second = speed * loading**0.7 * np.exp(-6000 * inverse), decay * np.exp(-9500 * inverse)
    return 100 * first / (second - first) * (np.exp(-first * minutes) - np.exp(-second * minutes))


_CATALYSTS = {"Pd": (0.05, 0.012), "Ni": (0.02, 0.0021), "Cu": (0.006, 0.004), "Fe": (0.011, 0.02)}
_REACTION = {
    "heat": (30, 140),
    "minutes": (2, 60),
    "loading": Log(0.1, 5),
    "metal": Choice([*_CATALYSTS]),
}


@costly(48, _REACTION, noise=1.0, batch=4)
def catalysed_reaction(heat, minutes, loading, metal):
    return 4 * loading + 0.1 * minutes - _yield(heat, minutes, loading, *_CATALYSTS[metal])


_SOLVENTS = {"THF": (0.8, 1.0), "DMF": (1.5, 2.6), "MeCN": (1.1, 0.6), "water": (0.3, 0.9)}


@costly(80, _REACTION | {"solvent": Choice([*_SOLVENTS])}, noise=2.0, flagged=True, batch=4)
def reaction_in_a_solvent(heat, minutes, loading, metal, solvent):
    rates = np.multiply(_CATALYSTS[metal], _SOLVENTS[solvent])
    return 6 * loading - _yield(heat, minutes, loading, *rates)


@costly(40, _REACTION, digits=3)
def throughput_at_a_purity(heat, minutes, loading, metal):
    made = _yield(heat, minutes, loading, *_CATALYSTS[metal])
    return 0.3 * loading - made / (minutes + 10), [70 - made]


@costly(
    60,
    {"acid": (4, 9), "heat": (20, 45), "feed": Log(1, 100), "air": (0, 1), "salt": (0, 5)},
    noise=0.03,
    flagged=True,
)
def fermentation(acid, heat, feed, air, salt):
    comfort = np.exp(-(((acid - 5.2) / 1.3) ** 2) - ((heat - 37 + acid / 2) / 7) ** 2)
    return -2 * comfort * feed / (6 + feed + feed**2 / 90) * air / (0.3 + air) * (1 - 0.03 * salt)


def _step_response(gain, integral, derivative, smoothing):
    """Of a PID controller on two lags and a delay."""
    first = second = total = slow = 0.0
    line, outputs, efforts = [0.0] * 8, [], []
    for _ in range(300):
        total, rate = total + 0.1 * (1 - second), (second - slow) / smoothing
        slow += min(0.1 / smoothing, 1) * (second - slow)
        efforts.append(gain * (1 - second + total / integral - derivative * rate))
        line.append(efforts[-1])
        first += 0.1 * (line.pop(0) - first) / 3
        second += 0.1 * (first - second)
        outputs.append(second)
    return np.array(outputs), np.array(efforts)


_PID = {"gain": Log(0.05, 20), "integral": Log(0.3, 50), "derivative": (0, 3)}


@costly(50, _PID)
def controller_that_can_diverge(gain, integral, derivative):
    outputs, _ = _step_response(gain, integral, derivative, 0.2)
    return np.arange(300) @ np.abs(1 - outputs) / 100 if np.abs(outputs).max() < 3 else np.nan


@costly(60, _PID | {"smoothing": Choice([0.1, 0.2, 0.5, 1.0], ordered=True)})
def controller_with_limits(gain, integral, derivative, smoothing):
    outputs, efforts = _step_response(gain, integral, derivative, smoothing)
    return np.abs(1 - outputs).sum() / 10, [outputs.max() - 1.02, np.abs(efforts).max() - 2.5]


_RAIN = np.random.default_rng(0).exponential(6, 120) * (np.arange(120) % 7 < 3)


def _runoff(capacity, loss, quick, slow, split, lag, shape):
    store, tanks, flows = 0.0, np.zeros(2), []
    for rain in np.roll(_RAIN, lag).tolist():
        wet = min(store / capacity, 1)
        spilt = rain * {"linear": wet, "square": wet**2, "bucket": float(wet > 0.9)}[shape]
        store = (store + rain - spilt) * (1 - loss)
        out = (tanks := tanks + spilt * np.array([split, 1 - split])) * (quick, slow)
        tanks = tanks - out
        flows.append(out.sum())
    return np.array(flows)


_GAUGED = _runoff(35, 0.03, 0.6, 0.02, 0.75, 1, "square") + 0.1 * np.sin(np.arange(120) ** 2)


@costly(
    100,
    {"capacity": Log(10, 500), "loss": (0, 0.2), "quick": (0.1, 0.9), "slow": Log(0.002, 0.1)}
    | {"split": (0, 1), "lag": Integer(0, 4), "shape": Choice(["linear", "square", "bucket"])},
)
def catchment(**parameters):
    return np.std(_runoff(**parameters) - _GAUGED)


def _cases(contact, recovery, seeded, onset, damping):
    well, ill, counts = 1.0, seeded, []
    for day in range(80):
        new = min(contact * (damping if day >= onset else 1) * ill, 1) * well
        well, ill = well - new, ill + new - recovery * ill
        counts.append(new)
    return np.sqrt(counts)


@costly(
    80,
    {"contact": (0.1, 1), "recovery": (0.05, 0.4), "seeded": Log(1e-6, 1e-2)}
    | {"onset": Integer(5, 60), "damping": (0.1, 1)},
    batch=8,
)
def epidemic(**parameters):
    return np.linalg.norm(_cases(**parameters) - _cases(0.42, 0.12, 2e-4, 19, 0.35))


@costly(150, {f"area{k}": (0.1, 10) for k in range(8)} | {"bays": Integer(2, 6)})
def stepped_mast(bays, **areas):
    sizes, arms = np.array([*areas.values()]), np.arange(8, 0, -1)
    sway = np.sum((arms**3 - (arms - 1) ** 3) / sizes**2) / (1 + 0.25 * bays)
    return sizes.sum() + 0.45 * bays**1.5, [sway - 12, (arms / sizes**1.5).max() - 0.9]


@costly(60, {f"x{k}": (0, 1) for k in range(6)})
def plain_hartmann(**x):
    return classic.hartmann(np.array([*x.values()]))
