"""``[[survey.boundary]]``: other values on the edges of an entry of the top."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hanford_pickle.arrays import Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.boundaries import join_boundaries, read_entry_anew
from hanford_pickle.inputs.origin import Origin, counted, listing, nearest, point
from hanford_pickle.inputs.schema import BoundaryChange, BoundaryKeys
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.site import KNOWN, Boundary, Stretch

_PLACES = ("group", "file", "line")


@dataclass(frozen=True, eq=False)
class _Entry:
    """An entry with its conditions, and the edges that those before it have."""

    keys: BoundaryKeys
    edges: Boundary
    taken: Ints


def change_boundary(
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
        if changed & set(named):
            cause = f'the survey changes "{change.name}" twice'
            raise InputError(origin.at(f"{key}.name"), cause, "Put both changes in one entry")
        if len(named) > 1 and change.inflow is not None:
            cause = (
                f'{len(named)} entries are called "{change.name}", and one inflow cannot be each\'s'
            )
            raise InputError(origin.at(f"{key}.name"), cause, "Give each entry a name of its own")
        changed |= set(named)
        for index in named:
            parts[index] = _changed(parts[index], change, key, mesh, origin)
    return join_boundaries([one.edges for one in parts], [one.keys for one in parts], mesh)


def _named(stretches: Sequence[Stretch], name: str, origin: Origin, number: int) -> list[int]:
    if found := [index for index, one in enumerate(stretches) if name in one.names]:
        return found
    known = list(dict.fromkeys(one.names[0] for one in stretches if one.names))
    remedy = 'Give the [[boundary]] entry at the top a name, as in name = "river"'
    if known:
        close = nearest(name, known)
        remedy = (
            f'Did you mean "{close}"?' if close else f"The names are {listing(known, quote=True)}"
        )
    raise InputError(
        origin.at(f"boundary.{number}.name"), f'no boundary is called "{name}"', remedy
    )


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
    if len(missing := np.setdiff1d(edges, read.edges)):
        raise InputError(
            origin.at(key),
            f"this gives no value to {counted(len(missing), 'edge')} of the entry at the top, "
            f"such as that at {point(mesh.midpoints_of(missing[0]))}",
            "A survey keeps an entry's edges: cover them all, or use shift",
        )
    order = np.argsort(read.edges)
    rows = order[np.searchsorted(read.edges, edges, sorter=order)]
    if np.delete(read.inflow, rows).any():
        cause = "this gives an inflow to edges that the entry at the top does not have"
        raise InputError(origin.at(key), cause, "A survey keeps an entry's edges: leave those out")
    return _Entry(keys.model_copy(update={"group": old.keys.group}), _rows(read, rows), old.taken)


def _rows(boundary: Boundary, rows: Ints) -> Boundary:
    unknown = boundary.unknown[rows]
    kept = np.unique(unknown[unknown != KNOWN])
    unknown = np.where(unknown == KNOWN, KNOWN, np.searchsorted(kept, unknown))
    values = boundary.edges[rows], boundary.head[rows], boundary.inflow[rows]
    return Boundary(*values, unknown, boundary.unknown_sd[kept])
