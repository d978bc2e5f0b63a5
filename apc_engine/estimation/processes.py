"""The three stochastic processes that a time effect may follow around a straight line."""

import numpy as np

from apc_engine.arrays import Floats, Ints
from apc_engine.schema.options import Extrapolation


def loadings(process: Extrapolation, steps: Ints) -> Floats:
    """The effect at each position as a sum of independent shocks of unit variance.

    `I0` is noise, `I1` a random walk, and `I2` a random walk in the slope: the smoothing prior.
    """
    lag = (steps - steps.min())[:, None] - np.arange(np.ptp(steps) + 1)
    return np.asarray({"I0": lag == 0, "I1": lag >= 0, "I2": np.maximum(lag, 0)}[process], dtype=float)
