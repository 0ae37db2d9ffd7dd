"""The tables of a steady state, which the top of a case and each ``[[survey]]`` may have."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs import head_dependent, wells
from hanford_pickle.inputs.boundaries import join_boundaries, read_entry_anew
from hanford_pickle.inputs.fields import read_recharge
from hanford_pickle.inputs.origin import Origin, counted, point
from hanford_pickle.inputs.overlay.features import format_of
from hanford_pickle.inputs.plausibility import check_heads, check_levels
from hanford_pickle.inputs.pumps import read_pumping
from hanford_pickle.inputs.rules import check_limit, refuse_name
from hanford_pickle.inputs.schema import BoundaryChange, BoundaryKeys, StateKeys, SurveyKeys
from hanford_pickle.inputs.stacking import refine_in_layers, stacked
from hanford_pickle.inputs.tables.table import Table
from hanford_pickle.inputs.validation import Entry, list_entries
from hanford_pickle.inputs.wells import MAX_OBSERVATIONS
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.site import KNOWN, Boundary, Gauges, Points, Site, Stretch, Survey

MAX_SURVEYS = 500  # Each has its own heads in memory, and a column in the results.
# The reader of each stress, under the name that it has both as a key and in the site.
POINT_TABLES = {
    "pumping": read_pumping,
    "leakage": head_dependent.read_leakage,
    "drains": head_dependent.read_drains,
    "fixed_heads": head_dependent.read_fixed_heads,
}
_SHAPES = ("leakage", "drains", "fixed_heads")  # These may be lines or polygons.
_PLACES = ("group", "file", "line")


@dataclass
class _SurveyOrigin(Origin):
    prefix: str = ""

    def at(self, key: str) -> str:
        return super().at(self.prefix + key)


@dataclass(frozen=True, eq=False)
class Top:
    """What a survey takes from the top of the case.

    Attributes:
        as_given: The mesh and the boundary before any refinement.
        heads: The top's tables of heads.
    """

    site: Site
    as_given: Site
    entries: Sequence[BoundaryKeys]
    heads: list[Table]


@dataclass(frozen=True, eq=False)
class _Entry:
    """An entry with its conditions, and the edges that those before it have."""

    keys: BoundaryKeys
    edges: Boundary
    taken: Ints


@contextmanager
def naming_survey(name: str) -> Iterator[None]:
    """Say in which survey a fault lies."""
    try:
        yield
    except InputError as error:
        cause = f'in survey "{name}", {error.cause}' if name else error.cause
        raise InputError(error.place, cause, error.remedy) from None


def read_surveys(given: Sequence[SurveyKeys], top: Top, origin: Origin) -> tuple[Survey, ...]:
    _check_names(given, origin)
    surveys = []
    for number, keys in enumerate(given):
        own = _SurveyOrigin(**vars(origin), prefix=f"survey.{number}.")
        own.levels = {}  # Those of one survey are held only against each other.
        first_reading = len(origin.readings)
        surveys.append(_read_survey(keys, top, own))
        origin.readings[first_reading:] = [own.prefix + r for r in origin.readings[first_reading:]]
    count = len(top.site.heads) + sum(len(one.heads) for one in surveys)
    remedy = "Keep the surveys that differ most, or make one of those that are alike"
    check_limit(count, MAX_OBSERVATIONS, "heads in all surveys", origin.at("survey"), remedy)
    return tuple(surveys)


def _check_names(given: Sequence[SurveyKeys], origin: Origin) -> None:
    remedy = "Keep those that differ most"
    check_limit(len(given), MAX_SURVEYS, "surveys", origin.at("survey"), remedy)
    names = [str(keys.name).strip().casefold() for keys in given]
    for number, name in enumerate(names):
        if (first := names.index(name)) < number or not name:
            cause = f'survey.{first} is called "{given[number].name}" too'
            raise InputError(
                origin.at(f"survey.{number}.name"),
                cause if name else "the name is empty, which stands for the top",
                "Give each survey a name of its own",
            )


def _read_survey(keys: SurveyKeys, top: Top, origin: _SurveyOrigin) -> Survey:
    mesh, name = top.as_given.mesh, str(keys.name).strip()
    boundary = _change_boundary(top.as_given.boundary, top.entries, keys.boundary, mesh, origin)
    heads = wells.open_heads(list_entries(keys.heads, "heads", origin), mesh, origin)
    read = on_solved_mesh(Site(mesh, boundary, **read_tables(keys, mesh, origin)), keys, origin)
    own: dict[str, Any] = {"boundary": read.boundary, "flows": Gauges()}
    own |= {key: getattr(read, key) for key in POINT_TABLES if getattr(keys, key) is not None}
    if keys.recharge is not None:
        own["recharge"] = read_recharge(keys.recharge, mesh, top.site.mesh, origin)
    site, flows = replace(top.site, **own), list_entries(keys.flows, "flows", origin)
    site = replace(site, flows=head_dependent.read_flows(flows, site, origin))
    site = with_heads(site, heads)
    if not len(site.heads) + len(site.flows):
        raise InputError(
            origin.at("heads"),
            f'survey "{name}" has no observations',
            "Give it heads or flows of its own. To simulate other stresses, use solve --estimate",
        )
    check_levels(site, origin)
    return Survey(name, *(getattr(site, field.name) for field in fields(Survey)[1:]))


def read_tables(keys: StateKeys, mesh: Mesh, origin: Origin) -> dict[str, Any]:
    """The parts of a site that are read on the mesh as it was given."""
    return {
        key: read(_entries(keys, key, origin, of_layers=False), mesh, origin)
        for key, read in POINT_TABLES.items()
    }


def with_heads(site: Site, tables: list[Table]) -> Site:
    """The site with its observed heads, once they have been held against its given ones."""
    for table in tables:
        check_heads(table, site)
    return replace(site, heads=wells.observed_heads(tables))


def on_solved_mesh(given: Site, keys: StateKeys, origin: Origin) -> Site:
    """Refine the site, cut its lines of rivers with the finer cells, and stack its layers.

    Wells are in their cells of that mesh already.
    """
    site, parts = refine_in_layers(replace(given, pumping=Points()), origin), {}
    for key in _SHAPES:
        if layers := _entries(keys, key, origin, of_layers=True):
            origin.need_finer_cells()
        parts[key] = getattr(site, key) + POINT_TABLES[key](layers, site.mesh, origin)
    place = origin.at("fixed_heads")
    parts["fixed_heads"] = head_dependent.one_head_a_cell(parts["fixed_heads"], place, origin)
    return replace(stacked(replace(site, **parts), origin.layering), pumping=given.pumping)


def _entries(keys: StateKeys, key: str, origin: Origin, of_layers: bool) -> list[Entry]:
    return [
        entry
        for entry in list_entries(getattr(keys, key), key, origin)
        if bool(key in _SHAPES and format_of(entry.source, entry.key, origin)) == of_layers
    ]


def _change_boundary(
    top: Boundary,
    entries: Sequence[BoundaryKeys],
    changes: Sequence[BoundaryChange],
    mesh: Mesh,
    origin: Origin,
) -> Boundary:
    """The top's boundary, edge for edge, with a survey's values."""
    if not changes:
        return top
    parts = [
        _Entry(keys, _rows(top, one.rows), top.edges[: one.rows[0]])
        for keys, one in zip(entries, top.stretches, strict=True)
    ]
    changed: set[int] = set()
    for number, change in enumerate(changes):
        key, named = f"boundary.{number}", _named(top.stretches, str(change.name), origin, number)
        if (is_twice := changed & set(named)) or (len(named) > 1 and change.inflow is not None):
            cause = f'{len(named)} entries are called "{change.name}", and cannot share one inflow'
            raise InputError(
                origin.at(f"{key}.name"),
                f'the survey changes "{change.name}" twice' if is_twice else cause,
                "Give each entry at the top a name of its own, and change it once",
            )
        changed |= set(named)
        for index in named:
            parts[index] = _changed(parts[index], change, key, mesh, origin)
    return join_boundaries([one.edges for one in parts], [one.keys for one in parts], mesh)


def _named(stretches: Sequence[Stretch], name: str, origin: Origin, number: int) -> list[int]:
    if found := [index for index, one in enumerate(stretches) if name in one.names]:
        return found
    known = list(dict.fromkeys(one.names[0] for one in stretches if one.names))
    hint = "" if known else 'Give the [[boundary]] entry at the top a name, as in name = "river"'
    place = origin.at(f"boundary.{number}.name")
    refuse_name(name, known, place, f'no boundary is called "{name}"', hint)


def _changed(old: _Entry, change: BoundaryChange, key: str, mesh: Mesh, origin: Origin) -> _Entry:
    given = {k: value for k, value in change if value is not None and k not in ("name", "shift")}
    if not given and change.shift is None:
        cause = f'the entry changes nothing of "{change.name}"'
        raise InputError(origin.at(key), cause, "Give shift, head, inflow, line or file")
    new = _read_anew(old, given, key, mesh, origin) if given else old
    if change.shift is None:
        return new
    if not new.edges.has_head.any() or new.keys.head == "unknown":
        cause = f'"{change.name}" has no given heads to shift'
        raise InputError(origin.at(f"{key}.shift"), cause, "Give its inflow or its head instead")
    return replace(new, edges=replace(new.edges, head=new.edges.head + change.shift))


def _read_anew(old: _Entry, given: dict, key: str, mesh: Mesh, origin: Origin) -> _Entry:
    """What the survey gives takes the place of its rivals in the entry."""
    dropped: list[str] = []
    if given.keys() & _PLACES:
        dropped += [*_PLACES, "head", "inflow"] + ["tolerance"] * ("line" not in given)
    if given.keys() & {"head", "inflow"}:
        dropped += ["head", "inflow"]
    keys = old.keys.model_copy(update=dict.fromkeys(dropped) | given)
    if "sd" not in given and (keys.inflow is None) != (old.keys.inflow is None):
        keys = keys.model_copy(update={"sd": None})  # It was in the units of the other condition.
    edges = old.edges.edges
    read = read_entry_anew(keys, key, mesh, origin, old.taken, edges)
    missing, is_new = np.setdiff1d(edges, read.edges), ~np.isin(read.edges, edges)
    if len(missing) or read.inflow[is_new].any():
        cause = "this gives an inflow to edges that the entry at the top does not have"
        if len(missing):
            cause = f"this gives no value to {counted(len(missing), 'edge')} of the entry at the "
            cause += (
                f"top, such as that at {point(mesh.midpoints_of(missing[0] % len(mesh.edges)))}"
            )
        remedy = "A survey keeps an entry's edges: cover just those, or use shift"
        raise InputError(origin.at(key), cause, remedy)
    order = np.argsort(read.edges)
    rows = order[np.searchsorted(read.edges, edges, sorter=order)]
    return _Entry(keys.model_copy(update={"group": old.keys.group}), _rows(read, rows), old.taken)


def _rows(boundary: Boundary, rows: Ints) -> Boundary:
    unknown = boundary.unknown[rows]
    kept = np.unique(unknown[unknown != KNOWN])
    unknown = np.where(unknown == KNOWN, KNOWN, np.searchsorted(kept, unknown))
    values = boundary.edges[rows], boundary.head[rows], boundary.inflow[rows]
    return Boundary(*values, unknown, boundary.unknown_sd[kept])
