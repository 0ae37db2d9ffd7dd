"""The times of a result as dates, where it has any."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from matplotlib.dates import AutoDateLocator, date2num, num2date

from hanford_pickle.arrays import Floats
from hanford_pickle.report.plots import Axis, titled
from hanford_pickle.site.transient.calendar import Calendar


@dataclass(frozen=True)
class Clock:
    """Writes times, and makes their axes."""

    calendar: Calendar | None
    units: dict[str, Any] | None

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> Self:
        calendar = summary.get("hydrographs", {}).get("calendar")
        return cls(calendar and Calendar(**calendar), summary.get("units"))

    def text(self, time: float) -> str:
        if self.calendar is None:
            return f"{time:g}"
        return str(self.calendar.dates(np.array([time]))[0])[:16].replace("T", " ")

    def axis(self, times: Floats) -> Axis:
        axis = Axis.around(titled("Time", "T", self.units), times)
        if self.calendar is None:
            return axis
        origin, day = date2num(np.datetime64(self.calendar.origin)), self.calendar.day
        ends = num2date(origin + np.array([axis.low, axis.high]) / day)
        days = np.asarray(AutoDateLocator(minticks=3, maxticks=6).tick_values(*ends))
        step = np.diff(days).min()
        form = "%Y" if step > 360 else "%Y-%m" if step > 27 else "%m-%d" if step >= 1 else "%H:%M"
        ticks = [((one - origin) * day, num2date(one).strftime(form)) for one in days]
        ticks = [tick for tick in ticks if axis.low <= tick[0] <= times.max()]
        title = "Date" if step > 27 else f"From {self.text(float(times.min()))}"
        return replace(axis, title=title, ticks=ticks[:: len(ticks) // 7 + 1])
