"""What was read in a history: the levels of wells, and the flows of rivers and drains."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.depths import DEPTH, Levels
from hanford_pickle.inputs.history.series import SeriesTable
from hanford_pickle.inputs.history.wells import locate_wells, places_of
from hanford_pickle.inputs.origin import Origin, counted, listing
from hanford_pickle.inputs.plausibility import check_heads
from hanford_pickle.inputs.tables import Table, roles
from hanford_pickle.inputs.tables.clock import numbered
from hanford_pickle.inputs.tables.sheet import as_text
from hanford_pickle.inputs.transient.roles import STAGE_NAME, TIME
from hanford_pickle.inputs.transient.timed import Seconds, look_up
from hanford_pickle.inputs.validation import Entry
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.history import Record
from hanford_pickle.site.transient.transient import Wells


class Read(NamedTuple):
    """The readings of one table, in the order of its rows."""

    table: Table
    record: Record


class HeadTable(SeriesTable):
    """One entry of ``heads``."""

    def __init__(self, entry: Entry, origin: Origin, day_first: bool | None) -> None:
        self._levels, self._noun = Levels(entry, origin), f"{entry.prefix}head"
        wanted = sorted(self._levels.roles, key=lambda role: role.name not in ("head", "depth"))
        wide = "depth to water" if wanted[0] == DEPTH else "head"
        super().__init__(self._levels.source, entry.key, [TIME, *wanted], origin, day_first, wide)

    def readings(self, seconds: Seconds, site: Site) -> tuple[Wells, Read]:
        """A column of heads that is wholly empty asks for the levels at those places and times."""
        time, level, *others = self.request.roles
        if roles.X in others and not self.choose([roles.X.optional()]):
            example = self.request.example("places", '"wells.csv"')
            remedy = f"Add x and y, or give a table of the wells, as in {example}"
            raise InputError(self.sheet.source, "no column is recognised as x", remedy)
        if is_unread := level.name == "head" and self._is_empty(level):
            self.request = replace(self.request, roles=[time, level.optional(), *others])
        table, mesh = self.read_rows(seconds), self.request.origin.mesh
        assert mesh is not None
        self._levels.measured(table)
        wells, table.columns["well"] = locate_wells(table, site, self._noun)
        self._levels.add_heads(table, mesh, table["well"])
        if not is_unread:
            check_heads(table, site)
        return wells, _read(self, table, table["well"], table["head"])

    def places(self) -> Floats:
        return places_of(self, self._levels.places, self._levels.of_well)

    def _is_empty(self, role: roles.Role) -> bool:
        found = [c for c, header in enumerate(self.sheet.headers) if role.match(header)]
        return len(found) == 1 and not any(map(as_text, self.sheet.columns[found[0]]))


def open_flows(entry: Entry, origin: Origin, day_first: bool | None) -> SeriesTable:
    wanted = [TIME, roles.FLOW, roles.GAIN, roles.FLOW_SD, STAGE_NAME]
    return SeriesTable(entry.source, entry.key, wanted, origin, day_first)


def gauge_names(site: Site) -> list[str]:
    stretches = [name for stretch in site.boundary.stretches for name in stretch.names]
    return [name for name in dict.fromkeys([*site.head_dependent.reaches, *stretches]) if name]


def read_flows(opened: SeriesTable, seconds: Seconds, known: list[str]) -> Read:
    """Flows into the aquifer, whose readers are numbers among the ``known`` names."""
    table = opened.read_rows(seconds)
    if "flow" not in table and "gain" not in table:
        remedy = "Head one flow (into the aquifer) or gain (out of it)"
        raise InputError(table.sheet.source, "there is no column of flow or gain", remedy)
    flow, gain = (table.columns.get(n, np.full(len(table), np.nan)) for n in ("flow", "gain"))
    table.refuse(np.isfinite(flow + gain), "flow", "has a gain beside it", "Leave one empty")
    table.columns["measured"] = np.where(np.isnan(flow), -gain, flow)
    table.leave_out(np.isnan(table["measured"]), "flow or gain")
    cause = "names no rows of leakage or drains, and no [[boundary]] entry"
    gauge = look_up(table, "name", known, cause, "" if known else "Name them so")
    return _read(opened, table, gauge, table["measured"])


def _read(opened: SeriesTable, table: Table, reader: Ints, values: Floats) -> Read:
    """A reading that is dated by its month is taken for that of the month's middle."""
    time, scale = table["time"] + opened.spans(table) / 2, table.spec.scale
    return Read(table, Record(reader, time, values * scale, table.sd * abs(scale)))


def join_records(
    heads: list[tuple[Wells, Read]], flows: list[Read], gauges: list[str], pumps: Wells
) -> tuple[Wells, tuple[str, ...], Record]:
    """The pumps and then the wells that are read, the gauges that are read, and one record."""
    wells = sum((own for own, _ in heads), Wells.none())
    same = numbered([*zip(wells.names, *wells.xy.T.tolist(), wells.cells.tolist(), strict=True)])[1]
    firsts = np.cumsum([0, *(len(own) for own, _ in heads)])
    parts = [
        replace(read.record, reader=same[first + read.record.reader])
        for first, (_, read) in zip(firsts, heads, strict=False)
    ]
    count = same.max(initial=-1) + 1
    parts += [replace(read.record, reader=count + read.record.reader) for read in flows]
    parts.append(Record(np.empty(0, dtype=np.int64), *np.empty((3, 0))))
    record = Record(*map(np.concatenate, zip(*(vars(one).values() for one in parts), strict=True)))
    record = record.take(np.lexsort((record.time, record.reader)))
    is_new = np.ones(len(record), dtype=bool)  # Downloads that overlap repeat their readings.
    is_new[1:] = np.any(
        [np.diff(one) != 0 for one in (record.reader, record.time, record.value)], 0
    )
    record = record.take(is_new)
    is_read = np.bincount(record.reader, minlength=count + len(gauges)) > 0
    wells = wells.take(np.unique(same, return_index=True)[1][is_read[:count]])
    if heads:
        wells = _with_own_names(wells, heads[0][1].table)
    readers = len(pumps) + np.cumsum(is_read)[record.reader] - 1
    gauged = tuple(name for name, used in zip(gauges, is_read[count:], strict=True) if used)
    return pumps + wells, gauged, replace(record, reader=readers)


def _with_own_names(wells: Wells, table: Table) -> Wells:
    seen: dict[str, int] = {}
    names = []
    for name in wells.names:
        seen[name] = seen.get(name, 0) + 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if shared := [name for name, count in seen.items() if count > 1]:
        table.warn(
            f"each place or layer of {counted(len(shared), 'name')} is taken for a well of its "
            f"own: {listing(shared, 5)}"
        )
    return replace(wells, names=tuple(names))
