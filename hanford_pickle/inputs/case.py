"""A case: everything that the user states about a site, read and checked."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs import head_dependent, wells
from hanford_pickle.inputs.barriers import add_barriers, cells_adrift
from hanford_pickle.inputs.boundaries import read_boundary
from hanford_pickle.inputs.consistency import check_site
from hanford_pickle.inputs.fields import (
    read_field,
    read_given_field,
    read_guess,
    read_recharge,
    read_values,
    read_zones,
)
from hanford_pickle.inputs.history.read import add_history
from hanford_pickle.inputs.keys import check_keys, override, parse_override, read_keys
from hanford_pickle.inputs.lakes import read_lakes
from hanford_pickle.inputs.land import add_land, seeps
from hanford_pickle.inputs.layering import Bore
from hanford_pickle.inputs.layers import (
    add_layers,
    guess_unstated_leakances,
    name_layers,
    read_layering,
)
from hanford_pickle.inputs.meshes.mesh_key import read_case_mesh
from hanford_pickle.inputs.meshes.outline import without_cells
from hanford_pickle.inputs.origin import FinerCellsNeededError, Origin, Units
from hanford_pickle.inputs.overlay.features import holds_shapes
from hanford_pickle.inputs.paths import read_paths
from hanford_pickle.inputs.schema import BoundaryKeys, CaseKeys
from hanford_pickle.inputs.stacking import add_nodes
from hanford_pickle.inputs.surveys import (
    Top,
    on_solved_mesh,
    read_surveys,
    read_tables,
    with_heads,
)
from hanford_pickle.inputs.tables import roles
from hanford_pickle.inputs.tables.conversion import given_units, is_mesh_in_other_unit, known_units
from hanford_pickle.inputs.transient.read import place_transient, read_transient
from hanford_pickle.inputs.transient.unbounded import RIM, mesh_around_wells, read_unbounded
from hanford_pickle.inputs.validation import list_entries
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.paths import Paths
from hanford_pickle.site.refine import finer_meshes
from hanford_pickle.site.settings import Settings
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.transient import Transient
from hanford_pickle.site.trend import guess_unmeasured_heads

__all__ = [
    "Case",
    "load_case",
    "parse_override",
    "read_log_conductivity",
    "read_log_transmissivity",
]


class Case:
    """A site and the settings for estimating it.

    Args:
        **keys: The keys of a case file, with paths relative to the working directory. ``mesh``
            may also be a ``meshio.Mesh`` or ``(points, cells)``, a table a mapping of column
            names to arrays, and an input with one value a cell an array.

    Attributes:
        site: The mesh that is solved, after any refinement, with its boundary and wells.
        settings: The keys that steer the estimate.
        reference: A known ln T on ``site.mesh``, used only to report errors.
        paths: What ``[paths]`` asks of a solve, if anything.
        refine: How many times the cells of ``input_mesh`` were split in four.
        input_mesh: The mesh as it was given.
        warnings: What was left out or assumed.
        readings: Which column of which table was read as what.
        source: The case file, for messages.
        stated: The keys at the top of the case that have a value.
        crs: The reference system of the mesh, where it is known.
        units: The names of its ``length`` and ``time``, each None where it is not known.

    Raises:
        InputError: If anything given cannot be used.
    """

    site: Site
    settings: Settings
    reference: Floats | None
    paths: Paths | None
    refine: int
    input_mesh: Mesh
    warnings: list[str]
    readings: list[str]
    source: str
    stated: frozenset[str]
    crs: str | None = None
    units: Units = Units()
    _given: tuple[Mapping[str, Any], str, Path] | None = None  # Kept to be read again.
    _do_wells_shape_mesh = False

    def __init__(self, **keys: Any) -> None:
        self._read(keys, Origin())

    def __repr__(self) -> str:
        site = self.site
        return f"<Case: {len(site.mesh)} cells, {len(site.heads)} heads, {len(site.tests)} tests>"

    def _read(
        self,
        given: Mapping[str, Any],
        origin: Origin,
        cells: Mesh | None = None,
        transient: Transient | None = None,
        bores: Sequence[Bore] = (),
    ) -> None:
        """The last three are for reading a case again, on another mesh or with further bores."""
        is_unbounded = given.get("mesh") is None and given.get("transient") is not None
        keys, entries = check_keys({**given, "mesh": ""} if is_unbounded else given, origin)
        origin.units = given_units(keys, origin)
        origin.land, has_seepage = keys.land, seeps(keys)
        origin.layer_names = name_layers(keys, origin)
        on_solved_cells = keys.barriers, keys.lakes, keys.transient, keys.history, keys.paths
        if keys.layer or any(key is not None for key in on_solved_cells):
            origin.need_finer_cells()
        if is_unbounded:
            transient = transient or read_unbounded(keys, origin)
            entries = [RIM.model_copy(update={"in_layer": "all" if keys.layer else None})]
            mesh = origin.mesh = cells or mesh_around_wells(transient, origin)
        else:
            mesh = read_case_mesh(keys, origin, cells)
        self._do_wells_shape_mesh = is_unbounded or (origin.area is not None and not mesh.is_plain)
        if self._do_wells_shape_mesh or keys.layer:
            self._given = given, origin.name, origin.folder.absolute()
        marks = [(notes, len(notes)) for notes in (origin.warnings, origin.readings)]
        top = _read_places(keys, entries, mesh, origin)
        may_drift = origin.area is not None and not has_seepage
        if may_drift and 0 < (adrift := _places_adrift(top.site, origin)).sum() < len(adrift):
            for notes, count in marks:  # All is read again, on the cells that are left.
                del notes[count:]
            mesh = origin.mesh = without_cells(mesh, adrift[:: len(adrift) // len(mesh)], origin)
            top = _read_places(keys, entries, mesh, origin)
        if origin.layering:
            origin.layering.bores += bores
        site = _complete(top, keys, origin)
        if keys.transient is not None:
            transient = transient or read_transient(keys.transient, origin)
            site = replace(site, transient=place_transient(transient, site, keys, origin))
        lakes = read_lakes(list_entries(keys.lakes, "lakes", origin), mesh, origin)
        if keys.history is not None:
            site = add_history(site, keys.history, lakes, origin)
        site = add_nodes(site, lakes, keys.settings.prior, origin)
        site = add_barriers(site, keys.barriers, origin)
        check_site(site, keys, origin)
        site = guess_unstated_leakances(guess_unmeasured_heads(site))
        if is_mesh_in_other_unit(origin):
            _refuse_areas(keys, site, origin)
        self.paths = read_paths(keys.paths, site, mesh, origin) if keys.paths else None
        self.reference = None
        if keys.reference is not None:
            self.reference = read_field(
                keys.reference, "reference", roles.TRANSMISSIVITY, mesh, site.mesh, origin
            )
        self.site, self.input_mesh, self.refine = site, mesh, keys.refine
        self.settings, self.crs, self.units = keys.settings, origin.crs, known_units(origin)
        is_in_time = site.has_hydrographs or (site.has_drawdowns and not len(site.heads))
        if (is_in_time or site.mesh.stack) and "method" not in keys.model_fields_set:
            # PICKLE's own stage fits the steady heads of one layer.
            self.settings = self.settings.model_copy(update={"method": "bayes"})
        self.stated = frozenset(key for key, value in given.items() if value is not None)
        self.source, self.warnings = origin.name, origin.without_folders(origin.warnings)
        self.readings = origin.without_folders(origin.readings)


def load_case(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file and all that it names.

    Args:
        path: The case file, or a folder that holds a ``case.toml``.
        overrides: Values to use instead of the file's, under dotted keys such as
            ``"pickle.samples"`` or ``"boundary.0.head"``. ``"auto"`` or ``None`` removes a key.

    Raises:
        InputError: If anything given cannot be used.
    """
    return _load(path, overrides, may_stay_coarse=False)


def load_unrefined(path: str | os.PathLike[str], overrides: Mapping[str, Any]) -> Case:
    """Like `load_case`, but leave the refining to the caller if no input needs the finer cells."""
    try:
        return _load(path, overrides, may_stay_coarse=True)
    except FinerCellsNeededError:
        return load_case(path, overrides)


def _load(
    path: str | os.PathLike[str], overrides: Mapping[str, Any] | None, *, may_stay_coarse: bool
) -> Case:
    file = Path(path)
    if os.path.isdir(file):  # noqa: PTH112 (never raises)
        file /= "case.toml"
    origin = Origin(str(file), file.parent)
    keys = read_keys(file)
    for key, value in (overrides or {}).items():
        override(keys, key, value, origin)
    origin.stays_coarse = may_stay_coarse and bool(keys.get("refine"))
    case = Case.__new__(Case)
    case._read(keys, origin)
    return case


def may_be_on_earlier_mesh(case: Case, mesh: Mesh) -> bool:
    """Whether the case's cells differ from those of a result only through ``finest``.

    Those cells follow the wells, so a forecast with one more well would get another mesh.
    """
    own = case.input_mesh if case.site.mesh.stack else case.site.mesh.whole
    if not case._do_wells_shape_mesh or mesh.is_plain or np.array_equal(own.centres, mesh.centres):
        return False
    is_same_area = abs(mesh.areas.sum() / own.areas.sum() - 1) < 2e-3
    return bool(is_same_area and np.abs(mesh.bounds - own.bounds).max() <= own.extent / 100)


def on_earlier_mesh(case: Case, mesh: Mesh) -> Case:
    """The case read again, on those cells."""
    assert case._given is not None
    given, name, folder = case._given
    again = Case.__new__(Case)
    again._read(given, Origin(name, folder), mesh)
    again.warnings.append(
        f"{Path(name).name}: its wells or sizes would give other cells than the result has, so it "
        "is solved on the result's. To get fine cells at a planned well, estimate with it at a "
        "rate of 0"
    )
    return again


def with_bores(case: Case, bores: Sequence[Bore]) -> Case:
    """The case read again, with these wells too. They are neither pumped nor read."""
    assert case._given is not None
    (given, name, folder), again = case._given, Case.__new__(Case)
    cells = case.input_mesh if case._do_wells_shape_mesh else None
    again._read(given, Origin(name, folder), cells, bores=bores)
    again.warnings = case.warnings
    return again


def with_wider_mesh(case: Case, radius: float) -> Case:
    """The case of an unbounded aquifer, with a mesh of at least this radius."""
    assert case._given is not None and case.site.transient is not None
    (given, name, folder), wider, transient = case._given, Case.__new__(Case), case.site.transient
    origin = Origin(name, folder, list(case.warnings), crs=case.crs)
    wider._read(given, origin, mesh_around_wells(transient, origin, radius), transient)
    # The tables were not read again.
    wider.units, wider.readings = case.units, case.readings
    return wider


def read_log_transmissivity(case: Case, source: Any) -> Floats:
    """ln T in every cell of ``case.site.mesh``. Any warnings are added to the case's own."""
    return _read_given(case, source, roles.TRANSMISSIVITY)


def read_log_conductivity(case: Case, source: Any) -> Floats:
    """Like `read_log_transmissivity`, for a case with a water table or with layers."""
    if case.site.bottom is None and case.site.layer_bottom is None:
        raise InputError(
            "--conductivity",
            f"{case.source} has no bottom, so the aquifer has no thickness",
            "Give the level of its base as bottom, or use --transmissivity",
        )
    return _read_given(case, source, roles.CONDUCTIVITY)


def _read_given(case: Case, source: Any, role: roles.Role) -> Floats:
    origin = Origin(case.source, units=case.units, crs=case.crs, mesh=case.input_mesh)
    if stack := case.site.mesh.stack:
        origin.layer_names = stack.names
        origin.finer_meshes = finer_meshes(case.input_mesh, case.refine)
    values = read_given_field(source, role, case.input_mesh, case.site.mesh.whole, origin)
    case.warnings += [w for w in origin.without_folders(origin.warnings) if w not in case.warnings]
    return values


def _refuse_areas(keys: CaseKeys, site: Site, origin: Origin) -> None:
    """Heads may be in feet on a mesh in metres, as long as nothing is given per length or area."""
    found = ["recharge"] * any(np.any(state.recharge) for state in site.states)
    per_area = "barriers", "lakes", "transient", "history", "paths"
    found += [key for key in per_area if getattr(keys, key) is not None]
    found += ["leakance"] * (len(keys.layer) > 1)
    found += ["seepage"] * (not isinstance(keys.seepage, bool | None))
    for state, key in product([keys, *keys.survey], ("leakage", "drains")):
        entries = list_entries(getattr(state, key), key, origin)
        found += [key] * any(holds_shapes(one.source, one.key, origin) for one in entries)
    if found:
        raise InputError(
            origin.at("units.length"),
            f'"{origin.units.length}" is not the unit of the mesh\'s reference system, and '
            f"{found[0]} would mix the two",
            "Give the mesh's unit, and the case's own numbers in it. Files that state another "
            "unit are converted",
        )


def _read_places(keys: CaseKeys, entries: list[BoundaryKeys], mesh: Mesh, origin: Origin) -> Top:
    """The site on the mesh that is solved, with its boundary, wells and rivers."""
    origin.finer_meshes = finer_meshes(mesh, 0 if origin.stays_coarse else keys.refine)
    origin.layering = read_layering(keys.layer, mesh, origin) if keys.layer else None
    # The wells come first, since their layers may give the mesh its reference system.
    heads = wells.open_heads(list_entries(keys.heads, "heads", origin), mesh, origin)
    parts = read_tables(keys, mesh, origin)
    tests = list_entries(keys.transmissivities, "transmissivities", origin)
    tested, is_conductivity = wells.read_tests(tests, mesh, origin)
    given = Site(mesh, read_boundary(entries, mesh, origin), **parts)
    site = replace(
        on_solved_mesh(given, keys, origin),
        tests=tested,
        tests_give_conductivity=is_conductivity,
        uncertain=keys.uncertain,
    )
    return Top(site, given, entries, heads)


def _places_adrift(site: Site, origin: Origin) -> Mask:
    """The cells of the plan that no head holds, in any of their layers."""
    adrift = cells_adrift(replace(site, barriers=origin.walls.on(site.mesh)))
    if (layering := origin.layering) is None:
        return adrift
    return (adrift[layering.numbers] & layering.is_present).any(axis=0)


def _complete(top: Top, keys: CaseKeys, origin: Origin) -> Site:
    """Add all that has a value for each cell, the observed heads and flows, and the surveys."""
    site, mesh = top.site, top.as_given.mesh
    # Recharge that is estimated is per area too, which a mesh in another unit does not allow.
    site = replace(site, lacks_recharge=keys.recharge is None and not is_mesh_in_other_unit(origin))
    by_cell: dict[str, Any] = {}
    if keys.recharge is not None:
        by_cell["recharge"] = read_recharge(keys.recharge, mesh, site.mesh, origin)
    for role in (roles.BOTTOM, roles.TOP):
        if (source := getattr(keys, role.name)) is not None:
            values = read_values(source, role, mesh, site.mesh, origin)
            by_cell[role.name] = np.full(len(site.mesh), values)
    if keys.prior.zones is not None:
        zones = read_zones(keys.prior.zones, mesh, site.mesh, origin)
        by_cell["zones"], by_cell["zone_names"] = zones
    if keys.layer:
        site = add_layers(site, keys, mesh, origin)
    elif keys.prior.guess is not None:
        read = partial(read_field, input_mesh=mesh, mesh=site.mesh, origin=origin)
        levels = [by_cell.get(name, np.full(len(site.mesh), np.nan)) for name in ("top", "bottom")]
        by_cell["guess"], is_of_k = read_guess(
            keys.prior.guess, "prior.guess", read, levels[0] - levels[1], origin
        )
        by_cell["saturated_guesses"] = (0,) * is_of_k
    site = add_land(replace(site, **by_cell), keys, mesh, origin)
    flows = list_entries(keys.flows, "flows", origin)
    site = replace(site, flows=head_dependent.read_flows(flows, site, origin))
    site = with_heads(site, top.heads)
    return replace(site, surveys=read_surveys(keys.survey, replace(top, site=site), origin))
