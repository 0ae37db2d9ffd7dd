"""What varies in a history: pumping, stages and recharge, each against the steady state."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.shapes import HAIR
from hanford_pickle.inputs.history.series import SeriesTable
from hanford_pickle.inputs.history.wells import OF_WELL, locate_wells, places_of
from hanford_pickle.inputs.listed_places import add_places, find_names, split_places
from hanford_pickle.inputs.origin import Origin, listing
from hanford_pickle.inputs.rules import refuse_name
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.clock import numbered
from hanford_pickle.inputs.tables.headers import says, unit_of
from hanford_pickle.inputs.tables.layer_columns import layer_roles
from hanford_pickle.inputs.tables.roles import RECHARGE, Role, X, Y
from hanford_pickle.inputs.tables.units import LENGTH, SPEED, VOLUME
from hanford_pickle.inputs.transient import roles
from hanford_pickle.inputs.transient.read import stage_names
from hanford_pickle.inputs.transient.schedule import rate_signals, rows_in_time
from hanford_pickle.inputs.transient.timed import Seconds, look_up
from hanford_pickle.inputs.validation import Entry
from hanford_pickle.site.site import Points, Site
from hanford_pickle.site.transient.history import Recharge
from hanford_pickle.site.transient.transient import Signal, Wells

_PUMP = replace(roles.WELL, key="name", required=False)
_STAGE_TIME = replace(roles.TIME, plain=f"{roles.TIME.plain}|start(?:date|time)?")
_GAUGED = Role("stage", "value", "(?:river|lake)?stage|gau?geheight", kinds=(LENGTH,))
_RISE = replace(roles.RISE, otherwise=_GAUGED)
_VOLUME = Role("volume", "value", "(?:pumped)?(?:volume|vol)(?:pumped)?", kinds=(VOLUME,))
_RATE = replace(roles.RATE, options=("clip",), otherwise=_VOLUME)
_RECHARGE = replace(RECHARGE, kinds=(SPEED, LENGTH), required=False, options=("sd",))
# A series whose mean is so many times the steady recharge, or so small a part, is in another unit.
_WRONG_UNIT, _FAR_FROM_STEADY = 20.0, 2.0
_SAMPLES = 10_000  # So many even times give the mean of a gauge that was read unevenly.
FEWEST_PERIODS = 6  # Fewer are a step or a pulse, and no record with a mean and a usual length.


class PumpingTable(SeriesTable):
    """One entry of ``pumping``."""

    def __init__(self, entry: Entry, origin: Origin, day_first: bool | None) -> None:
        source, self._places = entry.source, None
        if isinstance(source, Mapping) and "file" in source:
            self._places = split_places(source := dict(source), OF_WELL)
        wanted = [roles.START, _RATE, roles.END, _PUMP]
        if self._places is None:
            wanted += [X.optional(), Y.optional(), *OF_WELL, *layer_roles(origin)]
        super().__init__(source, entry.key, wanted, origin, day_first, "rate")

    def places(self) -> Floats:
        return places_of(self, self._places, OF_WELL)

    def pumps(self, seconds: Seconds, site: Site, lakes: Points) -> list[tuple[Wells, Signal]]:
        """Each well and lake, with its rate less that of the steady state."""
        table, steady = self.read_rows(seconds), site.pumping + lakes
        if "name" not in table:
            cause = "there is no column of the wells' names"
            raise InputError(table.sheet.source, cause, "Add one that is called name")
        table.refuse(table["name"] == "", "name", "is empty", "Name the well in every row")
        ends = None
        if "volume" in table:
            remedy = "Date it by its month or its year, or give a rate"
            table.refuse((spans := self.spans(table)) == 0, "volume", "has no period", remedy)
            table.columns["rate"], ends = table["volume"] / spans, table["start"] + spans
        table.check_sign("rate", "those wells inject", "pump, as that sign means in MODFLOW")
        names, well = numbered(table["name"].tolist())
        signals = rate_signals(self, table, np.zeros_like(well), well, ends)
        namesakes = find_names(names, steady.names)
        placed = self._placed(table, namesakes[well] < 0, site)
        found = []
        for name, namesake, signal in zip(names, namesakes, signals, strict=True):
            if namesake >= 0:
                rows: Ints = np.flatnonzero(np.equal(steady.names, steady.names[namesake]))
            elif name in placed.names:
                own = placed.take([placed.names.index(name)])
                if not len(rows := _steady_twins(own, names, site)):
                    found.append((own, signal))
                    continue
            else:
                continue
            found += _changes_of_steady(name, signal, steady.take(rows))
        return found

    def _placed(self, table: Table, is_new: Mask, site: Site) -> Wells:
        """The wells that the case's own pumping does not have."""
        (table := replace(table)).keep(is_new)
        if len(table) and self._places is not None:
            add_places(table, self._places, OF_WELL, most=0)
        xy = table.xy if "x" in table and "y" in table else np.full((len(table), 2), np.nan)
        has_place, well = np.isfinite(xy).all(axis=1), numbered(table["name"].tolist())[1]
        for row in np.flatnonzero(~np.isin(well, well[has_place]))[:1]:
            cause = f'well "{table["name"][row]}" has no x and y, and is not in the case\'s pumping'
            hint = "Give it x and y, in this table or in its places"
            refuse_name(table["name"][row], site.pumping.names, table.place(row), cause, hint)
        table.keep(has_place)
        wells = locate_wells(table, site, "pump", is_needed=True)[0]
        if twice := [name for name in dict.fromkeys(wells.names) if wells.names.count(name) > 1]:
            cause = f"the rows of {listing(twice, 5, quote=True)} are in more than one place"
            raise InputError(table.sheet.source, cause, "Give each place a name of its own")
        return wells


def _steady_twins(well: Wells, names: Sequence[str], site: Site) -> Ints:
    """The steady pumps that are this well under another name, so that it does not count twice."""
    steady, near = site.pumping, min(HAIR, site.mesh.extent / 1000)
    is_there = (np.hypot(*(steady.xy - well.xy).T) <= near) & (steady.cells == well.cells)
    rows = np.flatnonzero(is_there)
    return rows[find_names([steady.names[row] for row in rows], names) < 0] if len(rows) else rows


def _changes_of_steady(name: str, signal: Signal, steady: Points) -> list[tuple[Wells, Signal]]:
    """Several rows of one steady well share its rate as they do in the steady state."""
    rows = range(len(steady))
    weights = np.abs(steady.values) if steady.values.any() else np.ones(len(rows))
    change = np.append(0.0, signal.values[1:] - steady.values.sum())
    no_radius = np.full(len(rows), np.nan)
    wells = Wells((name,) * len(rows), steady.xy, no_radius, no_radius, steady.cells)
    return [
        (wells.take([row]), replace(signal, values=share * change))
        for row, share in enumerate(weights / weights.sum())
    ]


def open_stages(entry: Entry, origin: Origin, day_first: bool | None) -> SeriesTable:
    wanted = [_STAGE_TIME, _RISE, roles.STAGE_NAME]
    return SeriesTable(entry.source, entry.key, wanted, origin, day_first, "rise")


def read_stages(opened: SeriesTable, seconds: Seconds, site: Site) -> list[tuple[str, Signal]]:
    """A rise is linear between its times. If those are headed as starts, it holds from each."""
    table, known = opened.read_rows(seconds), stage_names(site)
    cause = "names no [[boundary]] with a head, and no leakage or fixed heads"
    stage = look_up(table, "name", known, cause, "Give the river that name in the case")
    is_level = "stage" in table
    time, rise, found = table["time"], table["stage" if is_level else "rise"] * table.spec.scale, []
    if is_level:
        table.warn("the mean of each gauge's stages is taken for its level in the steady state")
    has_steps = says(opened.first.header, "start")
    if not has_steps:  # The mean of a month is that of its middle.
        first, time = time, time + opened.spans(table) / 2
    for rows in rows_in_time(table, time, np.zeros_like(stage), stage):
        if is_level:
            evenly = np.linspace(time[rows[0]], time[rows[-1]], _SAMPLES)
            rise[rows] -= np.interp(evenly, time[rows], rise[rows]).mean()
        if has_steps:
            times, values = time[rows].repeat(2)[1:], rise[rows].repeat(2)[:-1]
        else:
            times, values = np.append(first[rows[0]], time[rows]), rise[[rows[0], *rows]]
        found.append((known[stage[rows[0]]], Signal(0, 0, times, values)))
    return found


def open_recharge(source: Any, origin: Origin, day_first: bool | None) -> SeriesTable:
    return SeriesTable(source, "history.recharge", [roles.START, _RECHARGE], origin, day_first)


def read_recharge(opened: SeriesTable, seconds: Seconds, site: Site) -> tuple[Site, Recharge]:
    """The site, which takes the series' mean if it lacks a recharge, and the series.

    A column in a unit of length holds the depth of each period, and any other its rate.
    """
    table = opened.read_rows(seconds)
    if "recharge" not in table or np.isnan(table["recharge"]).all():
        example = table.request.example("value", '"its header"')
        remedy = f"Call its column recharge, or write {example}; scale takes a share of the rain"
        raise InputError(table.sheet.source, "no row has a recharge", remedy)
    if table.spec.sd not in (None, 0):
        cause, place = "the errors of the periods are learned", f"{table.request.key}.sd"
        raise InputError(table.request.origin.at(place), cause, "Remove sd, or write 0 for exact")
    table.keep(np.argsort(table["start"], kind="stable"))
    starts, rates = table["start"], table["recharge"] * table.spec.scale
    remedy = "Give the site's mean in one row for each period, or pick one station with where"
    table.refuse(np.diff(starts, prepend=-np.inf) == 0, "start", "comes twice", remedy)
    lengths = np.append(steps := np.diff(starts), steps[-1:] if len(steps) else np.nan)
    lengths = np.where((spans := opened.spans(table)) > 0, spans, lengths)
    if (unit := unit_of(table.header("recharge"))) and unit.kind == LENGTH:
        remedy = "Give it as a rate, as in recharge (mm/d)"
        table.refuse(np.isnan(lengths), "recharge", "is the depth of a period with no end", remedy)
        rates = rates / lengths
    if gaps := int(np.isnan(rates).sum()):
        table.warn(
            f"{gaps:,} of its {len(rates):,} periods have no recharge, which is then unknown"
        )
    is_known = np.isfinite(rates)
    mean = float(np.average(rates[is_known], weights=np.nan_to_num(lengths, nan=1.0)[is_known]))
    if len(rates) >= FEWEST_PERIODS:
        if site.lacks_recharge and not site.surveys:
            site = replace(site, recharge=mean, lacks_recharge=False)
            table.warn(f"the case has no recharge, so its steady state takes this mean, {mean:.6g}")
        _hold_against_steady(table, mean, site.mean_recharge)
    return site, Recharge(starts, rates, is_exact=0 in (table.spec.sd, site.uncertain.recharge))


def _hold_against_steady(table: Table, mean: float, steady: float) -> None:
    if mean <= 0 or steady < 0 or 1 / _FAR_FROM_STEADY < steady / mean < _FAR_FROM_STEADY:
        return
    text = f"its mean is {mean:.3g}, and the case's steady recharge {steady:.3g}"
    is_stated = unit_of(table.header("recharge")) or "scale" in table.spec.model_fields_set
    if steady and not is_stated and not 1 / _WRONG_UNIT < steady / mean < _WRONG_UNIT:
        example = table.request.example("scale", "1")
        remedy = f'State the unit in the header, as in "recharge (mm/d)"; {example} confirms it'
        raise InputError(table.sheet.source, text, remedy)
    table.warn(f"{text}, so the levels drift from the start. If they did not, make the two alike")
