"""What ``check`` says of a case's ``[transient]``."""

from collections.abc import Iterator

import numpy as np

from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.site.transient.transient import Transient


def describe_transient(transient: Transient) -> Iterator[str]:
    wells, readings = transient.wells, transient.readings
    yield (
        f"Transient: {counted(len(transient.tests), 'test')}, {counted(len(wells), 'well')}, of "
        f"which {len(transient.pumps)} pumped"
    )
    sources = [*wells.names, *transient.stages]
    verbs = "pumps", "loses a slug of", "rises by"
    for test, name in enumerate(transient.tests):
        parts = [
            f"{sources[s.source]} {verbs[s.is_slug + 2 * (s.source >= len(wells))]} up to "
            f"{s.values[np.abs(s.values).argmax()]:.6g} from time {s.times[0]:.6g}"
            for s in transient.signals
            if s.test == test
        ]
        line = f"  {f'test {name}: ' if name else ''}{listing(parts, 4)}"
        if (rows := readings.test == test).any():
            line += (
                f"; {counted(len(np.unique(readings.well[rows])), 'well')} read until "
                f"{readings.time[rows].max():.6g}, largest {readings.drawdown[rows].max():.4g}"
            )
        yield line
    if len(readings):
        yield f"  an estimate fits {counted(len(transient.means), 'mean')} of the readings"
    if theis := transient.theis:
        yield (
            f"  Theis's fit: T {theis.transmissivity:.4g}, storativity {theis.storativity:.3g}, "
            f"rms miss {theis.rmse:.3g}"
        )
