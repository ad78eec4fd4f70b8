"""The cost of `max_likelihood`: −2 log L, for any likelihood."""

import numpy as np

from valleys._arrays import Array
from valleys.fitting.costs.residual import ResidualCost
from valleys.fitting.data.arrays import WrongReturnError, numbers_from


class LikelihoodCost(ResidualCost):
    """It has no residuals. In their place stand −2 log L and the number of its terms.

    So a journal keeps two numbers for an evaluation, however many observations there are.
    """

    def curve(self, x: Array) -> Array:
        terms = numbers_from(self.call(x), "log_likelihood returned")
        if terms.dtype.kind == "c" or not terms.size:
            raise WrongReturnError(
                "log_likelihood returned complex numbers or none; return one real number, or one"
                " for each observation"
            )
        total = 0.0 - 2 * float(terms.sum())
        # An infinite likelihood is a density with no width, and counts as a failure.
        return np.array([total if total > -np.inf else np.nan, terms.size])
