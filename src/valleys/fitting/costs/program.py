"""The cost of a calibration: measured curves less those of one run of an external program."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.fitting.costs.cost import Cost, DataScales
from valleys.fitting.data.dataset import Data
from valleys.problem.naming import Naming


class ProgramCost(Cost):
    """`program.curves` takes the parameters by name, and returns each curve at its measured x."""

    def __init__(self, program: Any, datasets: Mapping[str, Data], naming: Naming) -> None:
        super().__init__(program)
        weighted = [name for name, data in datasets.items() if data.sigma is not None]
        lacking = [name for name in datasets if name not in weighted]
        if weighted and lacking:
            raise ValueError(
                f"the data of {weighted[0]} have a column of sigma, and those of {lacking[0]} have"
                " none; give it for all curves or for none"
            )
        self.function = program.curves
        self.datasets = datasets
        self.has_sigma = bool(weighted)
        self.units = {name: self._unit(data) for name, data in datasets.items()}
        self._naming = naming

    @property
    def label(self) -> str:
        digests = " ".join(data.digest() for data in self.datasets.values())
        return f"{super().label} against {digests}"

    def _dependencies(self) -> list[Any]:
        return [self.function, dict(self.datasets)]

    def _unit(self, data: Data) -> Array | float:
        """Return sigma. Without it, volts and amperes are added as parts of their own spread."""
        if data.sigma is not None:
            return data.sigma
        if len(self.datasets) == 1:
            return 1.0
        return float(data.y.std() or np.abs(data.y).max() or 1.0)

    def curve(self, x: Array) -> Array:
        found = self.function(**self._naming.params(x))
        return np.concatenate(
            [(data.y - found[name]) / self.units[name] for name, data in self.datasets.items()]
        )

    def scales(self) -> DataScales:
        """Order each curve's residuals by the rank of x, whose units differ between curves."""
        each = self.datasets.values()
        ranks = np.concatenate([data.x.argsort(kind="stable").argsort() for data in each])
        series = np.repeat(range(len(each)), [data.y.size for data in each])
        responses = [data.y / self.units[name] for name, data in self.datasets.items()]
        return DataScales([ranks.astype(float)], series, 1.0, np.concatenate(responses))

    def parts(self, residuals: Array) -> dict[str, Array]:
        """Return each curve's residuals, by its name."""
        if not len(residuals):
            return {}
        ends = np.cumsum([data.y.size for data in self.datasets.values()])[:-1]
        return dict(zip(self.datasets, np.split(residuals, ends), strict=True))
