"""One step of monotonic basin hopping (Leary, 2000), with a perturbation that does not adapt.

It serves where there is no gradient, and so too few hops to learn from. `Hopper` learns its
perturbations and its acceptance rule.
"""

from valleys._arrays import Array
from valleys.search.local.descent import descend
from valleys.search.local.status import Descent
from valleys.search.protocol import Search, evaluate
from valleys.search.run import Run
from valleys.search.starts import perturbed


def hop(run: Run, origin: Array, until: float, incumbent: float) -> Search[Descent]:
    """Perturb a point and descend, for as long as the descent may pass the incumbent's merit."""
    start = yield from evaluate(perturbed(run, origin))
    return (yield from descend(run, start, until, incumbent=incumbent))
