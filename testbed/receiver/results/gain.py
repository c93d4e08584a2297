"""The ratio of the two roles' CPE errors, from paired frames."""

import math
from typing import Any

from testbed.receiver.results.means import FrameMeans, interval_half_width, widened


class ErrorPairs(FrameMeans):
    """Of an estimator's absolute error with the subject, with the reference, and the difference."""

    def __init__(self) -> None:
        super().__init__(columns=2)

    def gain(self) -> dict[str, Any]:
        """20·log10 of the reference's error over the subject's, with a delta-method interval."""
        uw, cp, difference = self.columns()
        gain: dict[str, Any] = {"db": None, "ci95_db": None, "frames": uw.count}
        factor = 1.0
        if uw.value > 0 and cp.value > 0:
            gain["db"] = 20 * math.log10(cp.value / uw.value)
            if uw.count > 1:
                covariance = (uw.variance + cp.variance - difference.variance) / 2
                variance = uw.variance / uw.value**2 + cp.variance / cp.value**2
                variance -= 2 * covariance / (uw.value * cp.value)
                # A slow channel moves both errors far more than their ratio, so it shows in them.
                sums, weights = self.sums(), (-1 / uw.value, 1 / cp.value)
                if (corners := sums.slow_corners(cp.squares, (0, 1))) is None:
                    corners = sums.slow_corners(uw.squares, (1, 0))
                factor = sums.widening(variance * (uw.count - 1), weights, corners)
                half_db = 20 / math.log(10) * interval_half_width(variance, uw.count)
                gain["ci95_db"] = widened(half_db, factor)
        return gain | {"independent_frames": min(max(round(uw.count / factor**2), 1), uw.count)}
