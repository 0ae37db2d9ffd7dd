"""What ``check`` says of a case's ``[history]``."""

from collections.abc import Iterator

import numpy as np

from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.site.transient.history import History


def describe_history(history: History) -> Iterator[str]:
    calendar, wells, record = history.calendar, len(history.wells), history.record
    line = f"History: it leaves the steady state at {history.label(history.start)}"
    yield line + (f"; times count from {calendar.origin}" if calendar else "")
    if (recharge := history.recharge) and np.isnan(recharge.rates).all():
        yield "  recharge: unknown, to be learned from the readings"
    elif recharge:
        periods = counted(len(recharge.starts), "period")
        yield (
            f"  recharge: {periods}, {np.nanmin(recharge.rates):.4g} "
            f"to {np.nanmax(recharge.rates):.4g}, {'exact' if recharge.is_exact else 'uncertain'}"
        )
    sources = history.wells.names + history.stages
    for title, is_stage in (("pumping less the steady rate", False), ("rise of stages", True)):
        ranges = [
            f"{sources[one.source]} {values.min():.4g} to {values.max():.4g}"
            for one in history.signals
            if (one.source >= wells) == is_stage
            for values in [np.append(one.after(one.times), one.before(one.times))]
        ]
        if ranges:
            yield f"  {title}: {listing(ranges, 4)}"
    for noun, reader, rows in (
        ("level", "well", record.reader < wells),
        ("flow", "gauge", record.reader >= wells),
    ):
        if len(own := record.take(rows)):
            yield (
                f"  {counted(len(own), noun)} of {counted(len(np.unique(own.reader)), reader)} "
                f"from {history.label(float(own.time.min()))} to "
                f"{history.label(float(own.time.max()))}, "
                f"{own.value.min():.6g} to {own.value.max():.6g}"
            )
