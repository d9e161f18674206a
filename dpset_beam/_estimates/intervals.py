"""95% intervals that also hold where few answers are wrong."""

from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam._plans.forecast import NORMAL_95

INTERVAL = pa.schema(dict.fromkeys(("estimate", "low", "high"), pa.float64()))


def margins(variances: np.ndarray, growth: Any = 0) -> np.ndarray:
    """How far from an estimate the truth may lie, if each user more adds `growth` to the variance.

    As in Wilson's interval, the variance is the one that would hold at the far end. Half a user is
    added since errors come whole, but never more than Chebyshev's inequality asks for.
    """
    shift = NORMAL_95**2 * growth / 2
    normal = shift + np.sqrt(shift**2 + NORMAL_95**2 * variances)
    return np.minimum(normal + 0.5, normal / NORMAL_95 / np.sqrt(0.05))
