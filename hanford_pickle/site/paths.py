"""What a case's ``[paths]`` asks for, and the names of the places where water leaves."""

import re
from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.site.site import SEEPAGE, Points, Site

# The kinds of `source_rows` whose changes count, in their order, and what a summary calls them.
KINDS = {"leakage": "river", "drain": "drain", "fixed_head": "fixed_head", "lake": "lake"}
# What the readers call a row that has no name of its own.
_NUMBERED = re.compile(r"(table \d+ )?(bed|drain|fixed head) \d+")


@dataclass(frozen=True, eq=False)
class Paths:
    """The ``[paths]`` section, with values for the cells of the whole mesh.

    Attributes:
        thickness: That of the aquifer; NaN under a water table, where it follows the head.
        times: Those of the capture zones, rising.
    """

    porosity: Floats
    thickness: Floats
    times: Floats
    starts: Points


def own_name(name: str) -> str:
    """The name that the user gave a row, or an empty one if it is only numbered."""
    return "" if _NUMBERED.fullmatch(name) else name


def edge_names(site: Site, otherwise: str = "") -> list[str]:
    """The name of each edge's ``[[boundary]]``, or ``otherwise`` with the entry's number in it."""
    names = np.full(len(site.boundary.edges), otherwise.format("").strip(), dtype=object)
    for number, stretch in enumerate(site.boundary.stretches):
        names[stretch.rows] = stretch.names[0] if stretch.names else otherwise.format(number)
    return names.tolist()


def source_rows(site: Site) -> Columns:
    """The ``kind``, ``name`` and ``cell`` of each river, drain, fixed head and link to a node.

    The kinds are those of ``sources.csv``, and ``bore``. A name may be empty.
    """
    nodes, fixed = site.nodes, site.fixed_heads
    tables = {"leakage": site.leakage, "drain": site.drains, "fixed_head": fixed}
    kinds = np.repeat([*tables], [*map(len, tables.values())])
    names = [*site.leakage.reaches, *site.drains.reaches, *map(own_name, fixed.names)]
    # A bore may have another name in the table of heads than it has as a pump.
    pumps = dict(zip(site.pumping.cells, site.pumping.names, strict=True))
    pairs = zip(site.node_cells, nodes.names, nodes.is_lake, strict=True)
    of_nodes = [name if is_lake else pumps.get(cell, name) for cell, name, is_lake in pairs]
    return {
        "kind": np.append(kinds, np.where(nodes.is_lake_bed, "lake", "bore")),
        "name": np.array(names + [of_nodes[owner] for owner in nodes.owners], dtype=object),
        "cell": np.concatenate([*(table.cells for table in tables.values()), nodes.cells]),
    }


def named_outlets(site: Site) -> dict[str, str]:
    """The kind of all that has a name and exchanges water with the aquifer, but for wells."""
    is_unbounded = site.transient is not None and site.transient.is_unbounded
    rows, found = (
        source_rows(site),
        dict.fromkeys([] if is_unbounded else edge_names(site), "boundary"),
    )
    for kind, name in zip(rows["kind"], rows["name"], strict=True):
        if kind in KINDS:
            found.setdefault(name, KINDS[kind])
    if site.seepage_conductance is not None:
        found.setdefault(SEEPAGE, SEEPAGE)
    found.pop("", None)
    return found
