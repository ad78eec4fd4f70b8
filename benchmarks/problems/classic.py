"""Twelve classic test functions of 2 to 6 variables, in boxes that are shifted at random.

The definitions are those of Dixon and Szegő (1978) and of the usual collections since.
"""

from collections.abc import Callable

import numpy as np

_HARTMANN_DEPTHS = np.array([1, 1.2, 3, 3.2])
_HARTMANN = {
    3: (
        [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
    ),
    6: (
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ],
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ],
    ),
}
_SHEKEL_CENTRES = np.array(
    [[4] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7], [2, 9, 2, 9], [5, 5, 3, 3]]
)
_SHEKEL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3])


def branin(x: np.ndarray) -> float:
    valley = x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


def goldstein_price(x: np.ndarray) -> float:
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a * a - 14 * b + 6 * a * b + 3 * b * b)
    second = 18 - 32 * a + 12 * a * a + 48 * b - 36 * a * b + 27 * b * b
    return first * (30 + (2 * a - 3 * b) ** 2 * second)


def camel(x: np.ndarray) -> float:
    a, b = x
    return (4 - 2.1 * a * a + a**4 / 3) * a * a + a * b + (4 * b * b - 4) * b * b


def beale(x: np.ndarray) -> float:
    return np.sum((np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** np.arange(1, 4))) ** 2)


def hartmann(x: np.ndarray) -> float:
    steepness, centres = map(np.array, _HARTMANN[len(x)])
    return -_HARTMANN_DEPTHS @ np.exp(-(steepness * (x - 1e-4 * centres) ** 2).sum(axis=1))


def shekel(count: int) -> Callable[[np.ndarray], float]:
    centres, widths = _SHEKEL_CENTRES[:count], _SHEKEL_WIDTHS[:count]
    return lambda x: -np.sum(1 / (((x - centres) ** 2).sum(axis=1) + widths))


def levy(x: np.ndarray) -> float:
    w = 1 + (x - 1) / 4
    inner = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2))
    return (
        np.sin(np.pi * w[0]) ** 2 + inner + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    )


def styblinski_tang(x: np.ndarray) -> float:
    return np.sum(x**4 - 16 * x**2 + 5 * x) / 2


def rosenbrock(x: np.ndarray) -> float:
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def michalewicz(x: np.ndarray) -> float:
    return -np.sum(np.sin(x) * np.sin(np.arange(1, len(x) + 1) * x**2 / np.pi) ** 20)


# The function, its usual box, and its lowest value.
CLASSIC = {
    "branin": (branin, [(-5, 10), (0, 15)], 0.397887357729738),
    "goldstein-price": (goldstein_price, [(-2, 2)] * 2, 3.0),
    "camel": (camel, [(-3, 3), (-2, 2)], -1.031628453489877),
    "beale": (beale, [(-4.5, 4.5)] * 2, 0.0),
    "michalewicz": (michalewicz, [(0, np.pi)] * 2, -1.801303410098554),
    "hartmann-3": (hartmann, [(0, 1)] * 3, -3.862779787332663),
    "styblinski-tang": (styblinski_tang, [(-5, 5)] * 3, -39.16616570377141 * 3),
    "shekel-5": (shekel(5), [(0, 10)] * 4, -10.153199679058229),
    "shekel-7": (shekel(7), [(0, 10)] * 4, -10.402940566818662),
    "rosenbrock": (rosenbrock, [(-2.048, 2.048)] * 4, 0.0),
    "levy": (levy, [(-10, 10)] * 5, 0.0),
    "hartmann-6": (hartmann, [(0, 1)] * 6, -3.322368011415515),
}


def classic(name: str, seed: int) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray, float]:
    """The box moves by up to a tenth of its width, which keeps a global minimum inside it."""
    function, box, lowest = CLASSIC[name]
    box = np.array(box, dtype=float)
    shift = np.random.default_rng(seed).uniform(-0.1, 0.1, len(box)) * (box[:, 1] - box[:, 0])
    return lambda rows: np.array([function(x) for x in rows]), box + shift[:, None], lowest
