"""The dates that a history's times stand for."""

from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats

_SECONDS_A_DAY = 86400


class Calendar(NamedTuple):
    """Times count from the midnight that begins the day ``origin``, as in "1995-01-01".

    Attributes:
        day: The length of a day, in the case's unit of time.
    """

    origin: str
    day: float

    @property
    def first_day(self) -> int:
        """The origin, in days since 1970."""
        return int(np.datetime64(self.origin, "D").astype(int))

    def times(self, days_since_1970: Floats | float) -> Floats:
        return (np.asarray(days_since_1970) - self.first_day) * self.day

    def dates(self, times: Floats) -> np.ndarray:
        """As text, with the time of day unless all are at midnight."""
        seconds, which = np.unique(np.round(times / self.day * _SECONDS_A_DAY), return_inverse=True)
        moments = np.datetime64(self.origin, "s") + seconds.astype("m8[s]")
        moments = moments.astype("M8[s]" if (seconds % _SECONDS_A_DAY).any() else "M8[D]")
        return np.array(moments.astype(str).tolist(), dtype=str)[which]


def label_time(time: float, calendar: Calendar | None) -> str:
    """What messages call a time."""
    return str(calendar.dates(np.array([time]))[0]) if calendar else f"time {time:g}"
