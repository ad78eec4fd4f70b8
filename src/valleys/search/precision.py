"""How exact the objective's values are. It sizes differences, and every "is this better?"."""

from dataclasses import dataclass, field


@dataclass
class Precision:
    """Measurements of the noise in the values. Without any, all sixteen digits count."""

    measured: list[tuple[float, float]] = field(default_factory=list)  # |f| and its noise
    of_constraints: float = 0.0  # the constraints' noise, as a part of their size
    random: bool = False  # one point has given two values
    repeatable: bool = False  # a measurement has shown that it would not

    @property
    def limited(self) -> bool:
        """Whether any noise has been found."""
        return self.of_constraints > 0 or any(noise for _, noise in self.measured)

    def noise(self, f: float) -> float:
        """Return the least noise at f that the measurements allow, be it absolute or relative.

        A descent that stalls because this is too low measures again.
        """
        size = abs(f)
        return max(
            (noise if size >= at else noise * size / at for at, noise in self.measured), default=0.0
        )

    def is_measured_near(self, f: float) -> bool:
        """Tell whether a measurement was made at a value of about this size."""
        return any(at / 3 <= abs(f) <= 3 * at for at, _ in self.measured)
