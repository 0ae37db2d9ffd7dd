"""The grain of a field: geometric anisotropy of its correlation."""

from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats


@dataclass(frozen=True)
class Grain:
    """The correlation reaches ``√ratio`` times its length one way, and ``1/√ratio`` across that.

    Attributes:
        azimuth: Of the longest correlation, in degrees clockwise from north.
    """

    ratio: float = 1.0
    azimuth: float = 0.0

    @property
    def matrix(self) -> Floats:
        """It takes rows of x and y to coordinates along and across the grain, and keeps areas."""
        if self.ratio == 1:
            return np.eye(2)
        sin, cos = np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))
        return np.array([[sin, -cos], [cos, sin]]) * self.ratio ** np.array([-0.5, 0.5])

    def isotropic(self, points: Floats) -> Floats:
        """The points in coordinates in which the field has no grain. Further columns stay."""
        if self.ratio == 1:
            return points
        return np.hstack([points[:, :2] @ self.matrix, points[:, 2:]])


NO_GRAIN = Grain()
