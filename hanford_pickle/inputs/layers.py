"""The ``[[layer]]`` entries of a case: where each layer is, and what it is like."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.fields import read_guess, read_on_plan
from hanford_pickle.inputs.gis.shapes import POLYGONS, geos
from hanford_pickle.inputs.layering import Layering
from hanford_pickle.inputs.origin import Origin, counted, point, value_range
from hanford_pickle.inputs.overlay.area import cut_polygons
from hanford_pickle.inputs.overlay.features import holds_shapes, shapes_of
from hanford_pickle.inputs.overlay.maps import means_raster
from hanford_pickle.inputs.overlay.rasters import open_raster
from hanford_pickle.inputs.rules import check_limit
from hanford_pickle.inputs.schema import CaseKeys, LayerEntry
from hanford_pickle.inputs.tables import roles
from hanford_pickle.inputs.tables.outlying import refuse_magnitude
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.tables.units import PER_TIME
from hanford_pickle.inputs.validation import as_keys
from hanford_pickle.mesh.mesh import MAX_CELLS, NONE, Mesh
from hanford_pickle.mesh.stack import NODE
from hanford_pickle.site.data_places import data_extent
from hanford_pickle.site.layers import CONFINED_BOTTOM, Layer
from hanford_pickle.site.seepage import expected_transmissivity
from hanford_pickle.site.site import Site

MAX_LAYERS = 30  # Each has a field of its own to estimate, and its bed another.
_ROUNDING = 1e-6  # Levels that differ by this share of the largest are one, as in single precision.
# With a far shorter √(T / leakance) two layers act as one, and with a far longer one as if apart.
_LEAKAGE_FACTOR = 0.3
_EXTENT = Role("extent", "value", "extent|present|active", "^value$")
_LEAKANCE = Role(
    "leakance", "value", "(?:ln|log10)?(?:leakance|vcont)", "leakance|^value$",
    kinds=(PER_TIME,), may_be_log=True,
)  # fmt: skip
_STORATIVITY = Role(
    "storativity", "value", "storativity|storagecoefficient|specificyield|sy?", "^value$",
    may_be_log=True,
)  # fmt: skip


def name_layers(keys: CaseKeys, origin: Origin) -> tuple[str, ...]:
    """The names of the layers, once all that needs no file is checked."""
    remedy = "Join neighbours that no tight bed parts into one layer"
    check_limit(len(keys.layer), MAX_LAYERS, "layers", origin.at("layer"), remedy)
    for key in ("bottom", "top") if keys.layer else ():
        if getattr(keys, key) is not None:
            cause = f"a case with layers has no {key} of its own"
            raise InputError(
                origin.at(key), cause, "Give it under the [[layer]] that it belongs to"
            )
    names = [
        f"layer {number + 1}" if entry.name is None else " ".join(str(entry.name).split())
        for number, entry in enumerate(keys.layer)
    ]
    for number, name in enumerate(names):
        is_taken = name.casefold() in ["", "all", *map(str.casefold, names[:number])]
        if is_taken or (name.isdecimal() and int(name) != number + 1):
            raise InputError(
                origin.at(f"layer.{number}.name"),
                f'"{name}" would not tell this layer from the others',
                "Give each layer a name of its own; numbers stand for the layers from the top down",
            )
    if names and keys.layer[0].leakance is not None:
        raise InputError(
            origin.at("layer.0.leakance"),
            f'"{names[0]}" has no bed above it',
            "Give a bed's leakance to the layer below it. For a cover under a given level, use "
            "leakage",
        )
    return tuple(names)


def read_layering(entries: Sequence[LayerEntry], mesh: Mesh, origin: Origin) -> Layering:
    """A layer has each cell of the mesh as it was given either whole or not at all."""
    plan, names = [mesh, *origin.finer_meshes][-1], origin.layer_names
    is_present = np.empty((len(names), len(plan)), dtype=bool)
    tops, bottoms = np.full((2, *is_present.shape), np.nan)
    # The bottom of the layer above, and the lowest level that is known so far.
    contact, lowest = np.full((2, len(plan)), np.nan)

    def whole(is_in: Mask) -> Mask:
        return is_in.reshape(len(mesh), -1).all(axis=1).repeat(len(plan) // len(mesh))

    for number, entry in enumerate(entries):
        key, levels = f"layer.{number}", {"top": contact, "bottom": np.full(len(plan), np.nan)}
        is_in = _read_extent(entry.extent, f"{key}.extent", mesh, plan, origin)
        for role in (roles.BOTTOM, roles.TOP):
            if (source := getattr(entry, role.name)) is not None and is_in.any():
                read = read_on_plan(source, f"{key}.{role.name}", role, mesh, plan, origin, is_in)
                levels[role.name] = np.broadcast_to(read, len(plan))
                is_in = whole(is_in & ~np.isnan(read))
        top, bottom = (np.where(is_in, level, np.nan) for level in levels.values())
        hair = _ROUNDING * np.fmax.reduce(np.abs([top, bottom]), axis=None, initial=0)
        for name, level, limit, other in (
            ("top", top, lowest, "the base of a layer over it"),
            ("bottom", bottom, lowest, "the base of a layer over it"),
            ("bottom", bottom, top, "its top"),
        ):
            if len(cells := np.flatnonzero(level > limit + hair)):
                raise InputError(
                    origin.at(f"{key}.{name}"),
                    f'the layers cross: the {name} of "{names[number]}" is above {other} in '
                    f"{counted(len(cells), 'cell')}, first at {point(plan.centroids[cells[0]])}, "
                    f"with {level[cells[0]]:.6g} against {limit[cells[0]]:.6g}",
                    "List the layers from the top down, with elevations on one datum. Where one "
                    "pinches out, give it no thickness or an extent",
                )
        is_present[number] = is_in = whole(is_in & ~(top - bottom <= hair))
        if not is_in.any():
            cause = f'"{names[number]}" has no thickness or no extent anywhere in the mesh'
            raise InputError(
                origin.at(key), cause, "Check its top, bottom and extent, or remove it"
            )
        tops[number, is_in], bottoms[number, is_in] = top[is_in], bottom[is_in]
        contact = np.where(is_in | ~np.isnan(bottom), bottom, contact)
        is_bare = ~is_present[: number + 1].any(axis=0) & np.isnan(contact)
        contact = np.where(is_bare, levels["top"], contact)  # The next layer crops out there.
        lowest = np.fmin(lowest, np.fmin(tops[number], bottoms[number]))
    remedy = "Use fewer layers, or a coarser mesh"
    check_limit(is_present.sum(), MAX_CELLS, "cells in all layers", origin.at("layer"), remedy)
    return Layering(names, plan, is_present, tops, bottoms)


def _read_extent(source: Any, key: str, mesh: Mesh, plan: Mesh, origin: Origin) -> Mask:
    """The cells that are mostly within polygons, or have a value other than 0."""
    if source is None:
        return np.ones(len(plan), dtype=bool)
    if means_raster(source, key, _EXTENT, origin):
        with open_raster(source, key, origin, replace(_EXTENT, is_text=True)) as raster:
            is_in = np.nan_to_num(raster.classes_at(mesh.centroids)) != 0
    elif holds_shapes(source, key, origin, (POLYGONS,)):
        shapes = shapes_of(source, key, origin, (POLYGONS,)).shapes
        pieces = cut_polygons(mesh, np.array([geos().union_all(shapes)]))
        is_in = np.bincount(pieces.cells, pieces.sizes, len(mesh)) >= mesh.areas / 2
    else:
        if isinstance(source, list | np.ndarray) and np.asarray(source).dtype == bool:
            source = np.asarray(source, dtype=float)
        values = read_on_plan(source, key, _EXTENT, mesh, mesh, origin, np.ones(len(mesh), bool))
        is_in = np.broadcast_to(np.nan_to_num(values) != 0, len(mesh))
    return is_in.repeat(len(plan) // len(mesh))


def add_layers(site: Site, keys: CaseKeys, mesh: Mesh, origin: Origin) -> Site:
    """The stacked site with what its layers state."""
    layering, stack = origin.layering, site.mesh.stack
    assert layering is not None and stack is not None
    is_present = layering.is_present
    has_bed = is_present & (is_present.cumsum(axis=0) > 1)

    def read(source: Any, key: str, role: Role, is_needed: Mask) -> Floats:
        if source is None or not is_needed.any():
            return np.full(len(is_needed), np.nan)
        values = read_on_plan(source, key, role, mesh, layering.plan, origin, is_needed)
        if len(cells := np.flatnonzero(is_needed & np.isnan(values))):
            cause = f"it has no value for {counted(len(cells), 'cell')} of the layer, first at "
            cause += point(layering.plan.centroids[cells[0]])
            raise InputError(origin.at(key), cause, "Fill them in, or give the layer an extent")
        return np.where(is_needed, values, np.nan)

    layers, maps = [], np.empty((3, *is_present.shape))
    saturated: list[int] = []
    for number, (name, entry) in enumerate(zip(layering.names, keys.layer, strict=True)):
        key, own, is_in = f"layer.{number}", entry.prior, is_present[number]
        guess = (keys.prior.guess, "prior.guess")
        if own.guess is not None:
            guess = (own.guess, f"{key}.prior.guess")
        height = layering.tops[number] - layering.bottoms[number]
        guessed, is_of_k = read_guess(*guess, partial(read, is_needed=is_in), height, origin)
        saturated += [number] * is_of_k
        maps[:, number] = (
            read(entry.leakance, f"{key}.leakance", _LEAKANCE, has_bed[number]),
            read(entry.storativity, f"{key}.storativity", _STORATIVITY, is_in),
            guessed,
        )
        if guess[0] is not None and "scale" not in as_keys(guess[0]):
            refuse_magnitude(maps[2, number, is_in], "transmissivity", origin.at(guess[1]))
        if (maps[1, number] > 0).any():
            remedy = "Give the volume that it releases per area and per unit of head"
            raise InputError(origin.at(f"{key}.storativity"), "it is above 1", remedy)
        stated = own.model_dump(exclude_unset=True, exclude={"guess"})
        prior = keys.settings.prior.model_copy(update=stated)
        is_stated = entry.leakance is not None or not has_bed[number].any()
        layers.append(Layer(name, prior, guess[0] is not None, is_stated))
    log_leakance, log_storativity, guessed = maps[:, is_present]
    site = replace(
        site,
        layers=tuple(layers),
        log_leakance=np.nan_to_num(log_leakance) if len(layers) > 1 else None,
        layer_storativity=np.exp(log_storativity),
        guess=np.nan_to_num(guessed) if any(one.has_guess for one in layers) else None,
        saturated_guesses=tuple(saturated),
        layer_top=layering.tops[is_present],
        layer_bottom=layering.bottoms[is_present],
    )
    is_free = np.array([one.bottom is not None and not one.confined for one in keys.layer])
    return _with_water_tables(site, is_free[stack.layer], origin)


def guess_unstated_leakances(site: Site) -> Site:
    """An estimate starts such a bed where its leakage factor is a share of the well field."""
    if all(layer.is_leakance_stated for layer in site.layers):
        return site
    assert site.log_leakance is not None and site.mesh.stack is not None
    theis, log_leakance = site.transient and site.transient.theis, site.log_leakance.copy()
    for layer, cells in zip(site.layers, site.mesh.stack.runs, strict=True):
        if not layer.is_leakance_stated:
            usual = expected_transmissivity(site, layer.prior.mean)
            usual = usual or (theis.transmissivity if theis else 1.0)
            guess = np.log(usual / (_LEAKAGE_FACTOR * data_extent(site)) ** 2)
            log_leakance[cells] = guess * (site.mesh.stack.above[cells] != NONE)
    return replace(site, log_leakance=log_leakance)


def _with_water_tables(site: Site, is_free: Mask, origin: Origin) -> Site:
    """Beside a layer with a water table, the others get a bottom that no head can reach."""
    top, bottom, tests = site.layer_top, site.layer_bottom, site.tests
    assert top is not None and bottom is not None
    thickness = top - bottom
    if site.tests_give_conductivity:
        if len(rows := np.flatnonzero((np.isnan(thickness) & ~is_free)[tests.cells])):
            raise InputError(
                origin.at("transmissivities"),
                f"{tests.names[rows[0]]} gives a conductivity, but its layer "
                f'"{site.layers[site.mesh.layer[tests.cells[rows[0]]]].name}" has no thickness',
                "Give that layer a top and a bottom, or give the tests as transmissivities",
            )
        if not is_free.any():
            tests = replace(tests, values=tests.values + np.log(thickness[tests.cells]))
            site = replace(site, tests=tests, tests_give_conductivity=False)
    if not is_free.any():
        return site
    confined_top = CONFINED_BOTTOM + np.nan_to_num(thickness, nan=1.0)
    top = np.where(is_free, np.where(np.isnan(top), np.inf, top), confined_top)
    return replace(site, bottom=np.where(is_free, bottom, CONFINED_BOTTOM), top=top)


def log_confined_thickness(site: Site, source: str) -> Floats:
    """Collective. What turns ln K into ln T in the confined layers; 0 in any other cell."""
    assert site.layer_top is not None and site.layer_bottom is not None
    is_confined = site.mesh.layer != NODE
    if site.bottom is not None:
        is_confined &= site.bottom == CONFINED_BOTTOM
    thickness = np.where(is_confined, site.layer_top - site.layer_bottom, 1.0)
    if site.mesh.sum(1.0 * np.isnan(thickness)):
        cause = f"a confined layer of {source} has no top or no bottom, and so no thickness"
        raise InputError("--conductivity", cause, "Give it both, or use --transmissivity")
    return np.log(thickness)


def describe_layers(site: Site) -> Iterator[str]:
    """The lines for ``check``."""
    stack = site.mesh.stack
    if stack is None or site.layer_top is None or site.layer_bottom is None:
        return
    for number, (name, cells) in enumerate(zip(stack.names, stack.runs, strict=True)):
        is_free = site.bottom is not None and site.bottom[cells.start] != CONFINED_BOTTOM
        parts = [
            counted(cells.stop - cells.start, "cell"),
            "water table" if is_free else "confined",
        ]
        maps = {"top": site.layer_top[cells], "bottom": site.layer_bottom[cells]}
        if site.log_leakance is not None and site.layers[number].is_leakance_stated:
            maps["leakance"] = np.exp(site.log_leakance[cells][stack.above[cells] != NONE])
        if site.layer_storativity is not None:
            maps["storativity"] = site.layer_storativity[cells]
        known = {key: values[~np.isnan(values)] for key, values in maps.items()}
        parts += [f"{key} {value_range(values)}" for key, values in known.items() if len(values)]
        parts += ["leakance unknown"] * (not site.layers[number].is_leakance_stated)
        yield f'Layer {number + 1} "{name}": {", ".join(parts)}'
        rows = {
            "head": site.heads.cells,
            "test": site.tests.cells,
            "pump": site.pumping.cells,
            "boundary edge": site.edge_cells,
            "fixed head": site.fixed_heads.cells,
            "river or drain cell": (site.leakage + site.drains).cells,
        }
        counts = {noun: int((stack.layer[own] == number).sum()) for noun, own in rows.items()}
        held = [counted(count, noun) for noun, count in counts.items() if count]
        yield "  " + (", ".join(held) or "no wells and no boundary")
