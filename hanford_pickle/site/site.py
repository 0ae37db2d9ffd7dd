"""A site as plain, checked arrays on the mesh that is solved (after any refinement)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hanford_pickle.arrays import ByCell, Floats, Ints, Mask
from hanford_pickle.mesh.locate import connected_parts
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.barriers import Barriers
from hanford_pickle.site.layers import Junctions, Layer
from hanford_pickle.site.settings import Uncertain
from hanford_pickle.site.transient.history import History
from hanford_pickle.site.transient.transient import Transient

KNOWN = -1  # In ``Boundary.unknown``: this edge's condition is given.
SAME_PLACE = 1e-7  # Rounding moves a coordinate by less than this share of the mesh's extent.
SEEPAGE = "seepage"  # What a measured flow calls the water that leaves at the land.


def _no_floats() -> Floats:
    return np.empty(0)


def _no_ints() -> Ints:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Points:
    """Named places inside the mesh with one value each. Several may share a cell."""

    names: tuple[str, ...] = ()
    xy: Floats = field(default_factory=lambda: np.empty((0, 2)))
    cells: Ints = field(default_factory=_no_ints)
    values: Floats = field(default_factory=_no_floats)

    def __len__(self) -> int:
        return len(self.cells)

    def __add__(self, other: Self) -> Self:
        joined: dict[str, Any] = {
            name: mine + theirs if isinstance(mine, tuple) else np.concatenate([mine, theirs])
            for (name, mine), theirs in zip(vars(self).items(), vars(other).values(), strict=True)
        }
        return replace(self, **joined)

    def take(self, rows: Ints) -> Self:
        """These rows, in this order."""
        taken: dict[str, Any] = {
            name: tuple(column[row] for row in rows) if isinstance(column, tuple) else column[rows]
            for name, column in vars(self).items()
        }
        return replace(self, **taken)


@dataclass(frozen=True, eq=False)
class Observations(Points):
    """Observed heads, or observed ln T. ``sd`` is NaN where it is not stated; 0 is exact."""

    sd: Floats = field(default_factory=_no_floats)


@dataclass(frozen=True, eq=False)
class HeadDependent(Points):
    """Rivers, drains and evapotranspiration, whose values are their levels.

    Each passes ``conductance * (level - clip(head, low, high))`` into its cell.

    Attributes:
        low: A river's bottom, or a drain's own level; −∞ for one that follows any head.
        high: The head at which a drain reaches its largest rate; ∞ where it has none.
        reaches: The name that the user gave each row, or an empty one.
    """

    conductance: Floats = field(default_factory=_no_floats)
    low: Floats = field(default_factory=_no_floats)
    high: Floats = field(default_factory=_no_floats)
    reaches: tuple[str, ...] = ()

    @property
    def is_one_way(self) -> bool:
        """Whether any of them stops following the head."""
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    def inflows(self, head: ByCell) -> Floats:
        """What each of them gives the aquifer, for a head in every cell."""
        return self.conductance * (self.values - np.clip(head[self.cells], self.low, self.high))


@dataclass(frozen=True, eq=False)
class Gauges:
    """Measured flows into the aquifer, each through the rivers, drains and edges of its name."""

    names: tuple[str, ...] = ()
    values: Floats = field(default_factory=_no_floats)
    sd: Floats = field(default_factory=_no_floats)

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class Stretch:
    """The edges of one ``[[boundary]]`` entry.

    Attributes:
        rows: Its edges, as indices into the arrays of `Boundary`.
        names: What a measured flow may call it.
        head_sd: How far its heads may be off, as far as that is stated.
        is_unmeasured: Whether its heads are only a guess from the wells.
        is_exact: Whether the case says so, with an sd of 0.
    """

    rows: Ints
    names: tuple[str, ...] = ()
    head_sd: float = 0.0
    is_unmeasured: bool = False
    is_exact: bool = False


@dataclass(frozen=True, eq=False)
class Boundary:
    """The boundary edges that have a condition, each once.

    Attributes:
        edges: Indices into ``Mesh.edges``.
        head: The given head, or its prior mean; NaN on an inflow edge.
        inflow: The edge's total inflow, or its prior mean; 0 on a head edge.
        unknown: The unknown inflow that the edge belongs to, or ``KNOWN``. A group is one
            unknown and so is a row of a file; its edges share it by length.
        unknown_sd: The prior standard deviation of each unknown total.
    """

    edges: Ints = field(default_factory=_no_ints)
    head: Floats = field(default_factory=_no_floats)
    inflow: Floats = field(default_factory=_no_floats)
    unknown: Ints = field(default_factory=_no_ints)
    unknown_sd: Floats = field(default_factory=_no_floats)
    stretches: tuple[Stretch, ...] = ()

    @property
    def has_head(self) -> Mask:
        return ~np.isnan(self.head)


@dataclass(frozen=True, eq=False)
class Survey:
    """What acted on the aquifer at one time, and what was observed then."""

    name: str
    boundary: Boundary
    recharge: Floats | float
    pumping: Points
    leakage: HeadDependent
    drains: HeadDependent
    fixed_heads: Points
    heads: Observations
    flows: Gauges


@dataclass(frozen=True, eq=False)
class Site:
    """All that an estimator may see. The reference field is deliberately not here.

    It is the aquifer in one steady state, the top of the case, whose attributes a `Survey` has too.

    Attributes:
        heads: Observed heads.
        tests: Observed ln T, or ln K where ``tests_give_conductivity``.
        recharge: Flow per area into every cell, or one number for all.
        lacks_recharge: Whether that is 0 only because the case says nothing of it.
        has_assumed_recharge: Whether it is a rate that the data called for, in place of none.
        pumping: Rates; positive takes water out.
        fixed_heads: Cells whose head is given, each cell once.
        bottom: The aquifer's base in every cell, if it has a water table.
        top: The level in every cell above which it is confined.
        zones: The zone of every cell, as an index into ``zone_names``.
        guess: A map of ln T that is thought right but for its level.
        saturated_guesses: The layers, from 0, whose guess is of K times their whole height.
        land: The land surface in every cell.
        seepage_conductance: Each cell's conductance to that surface, if water leaves there.
        has_free_seepage: Whether that conductance is merely large, and not the user's own.
        surveys: The same aquifer in other steady states.
        transient: Pumping tests and other changes from this steady state.
        history: Years of stresses and levels, which begin in this steady state.
        layers: One for each layer of a mesh that has a `Stack`.
        log_leakance: ln of the leakance of the bed above each cell, if there are several layers.
            It is 0, and unused, in a cell with none above it.
        layer_top: The elevation of each cell's top, NaN where it is not known. With
            ``layer_bottom`` it serves screens, paths and pictures, and not the flow.
        layer_storativity: What the layers state as the storativity of each cell, or else NaN.
        nodes: The bores and lakes.
    """

    mesh: Mesh
    boundary: Boundary = field(default_factory=Boundary)
    heads: Observations = field(default_factory=Observations)
    tests: Observations = field(default_factory=Observations)
    recharge: Floats | float = 0.0
    pumping: Points = field(default_factory=Points)
    leakage: HeadDependent = field(default_factory=HeadDependent)
    fixed_heads: Points = field(default_factory=Points)
    drains: HeadDependent = field(default_factory=HeadDependent)
    flows: Gauges = field(default_factory=Gauges)
    uncertain: Uncertain = field(default_factory=Uncertain)
    bottom: Floats | None = None
    top: Floats | None = None
    tests_give_conductivity: bool = False
    zones: Ints | None = None
    zone_names: tuple[str, ...] = ()
    guess: Floats | None = None
    saturated_guesses: tuple[int, ...] = ()
    land: Floats | None = None
    seepage_conductance: Floats | None = None
    has_free_seepage: bool = False
    transient: Transient | None = None
    history: History | None = None
    surveys: tuple[Survey, ...] = ()
    barriers: Barriers = field(default_factory=Barriers)
    lacks_recharge: bool = False
    has_assumed_recharge: bool = False
    layers: tuple[Layer, ...] = ()
    log_leakance: Floats | None = None
    layer_top: Floats | None = None
    layer_bottom: Floats | None = None
    layer_storativity: Floats | None = None
    nodes: Junctions = field(default_factory=Junctions)

    @property
    def states(self) -> list["Site"]:
        """This site, and then the site as it was during each survey."""
        return [self, *self._surveyed]

    @cached_property
    def _surveyed(self) -> list["Site"]:
        changes = ({k: v for k, v in vars(one).items() if k != "name"} for one in self.surveys)
        return [replace(self, **own, surveys=(), transient=None, history=None) for own in changes]

    @cached_property
    def well_numbers(self) -> list[Ints]:
        """The well of each head, for each state. Between surveys, a well is known by its place."""
        if not self.surveys:
            return [np.arange(len(self.heads))]
        places = [state.heads.xy for state in self.states]
        layers = self.mesh.layer[np.concatenate([state.heads.cells for state in self.states])]
        rounded = np.round(np.vstack(places) / (SAME_PLACE * self.mesh.extent))
        rounded = np.column_stack([rounded, layers])
        firsts, numbers = np.unique(rounded, axis=0, return_index=True, return_inverse=True)[1:]
        numbers = np.argsort(np.argsort(firsts))[numbers.ravel()]  # In the order of the tables.
        return np.split(numbers, np.cumsum([*map(len, places)])[:-1])

    def converted(self, convert: Callable[[str, Any], Any]) -> "Site":
        """The site with each attribute, and each of its surveys', made anew from name and value.

        What the surveys share with the top is converted once, and stays shared.
        """
        done: dict[tuple[str, int], Any] = {}

        def anew(state: Any) -> dict[str, Any]:
            old = {one.name: getattr(state, one.name) for one in fields(state)}
            for name, value in old.items():
                if (name, id(value)) not in done:
                    done[name, id(value)] = convert(name, value)
            return {name: done[name, id(value)] for name, value in old.items()}

        top = anew(self)
        top["surveys"] = tuple(Survey(**anew(one)) for one in self.surveys)
        return Site(**top)

    def with_wells(self, heads: Sequence[Ints], tests: Ints) -> "Site":
        """The site with only these rows of each state's heads, and of the tests."""
        pairs = zip(self.surveys, heads[1:], strict=True)
        surveys = tuple(replace(survey, heads=survey.heads.take(rows)) for survey, rows in pairs)
        top = self.heads.take(heads[0])
        return replace(self, heads=top, tests=self.tests.take(tests), surveys=surveys)

    @cached_property
    def head_dependent(self) -> HeadDependent:
        """The leakage, then the drains, then the seepage."""
        return self.leakage + self.drains + self.seepage

    @property
    def spill_level(self) -> Floats:
        """The land, or the water that stands on it; ∞ where the aquifer is confined or fixed."""
        assert self.land is not None
        level = self.land.copy()
        np.maximum.at(level, self.leakage.cells, self.leakage.values)
        level[self.fixed_heads.cells] = level[np.logical_not(self.mesh.is_highest)] = np.inf
        level[self.nodes.cells[self.nodes.is_lake_bed]] = np.inf  # Lakes take it.
        if self.seepage_conductance is not None:
            level[self.seepage_conductance == 0] = np.inf
        elif self.top is not None:
            level[self.top < self.land] = np.inf
        return level

    @cached_property
    def seepage(self) -> HeadDependent:
        """A drain in each cell that can seep. In the cell of a named reach, it feeds that reach.

        Unlike the other tables, it has other rows on each part of a split mesh.
        """
        if self.seepage_conductance is None:
            return HeadDependent()
        names = np.full(len(self.mesh), SEEPAGE, dtype=object)
        for rows in (self.drains, self.leakage):
            reaches = np.array(rows.reaches, dtype=object)
            names[rows.cells[reaches != ""]] = reaches[reaches != ""]
        cells = np.flatnonzero(np.isfinite(level := self.spill_level))
        called, level, no_limit = tuple(names[cells]), level[cells], np.full(len(cells), np.inf)
        places, conductance = self.mesh.centroids[cells], self.seepage_conductance[cells]
        return HeadDependent(called, places, cells, level, conductance, level, no_limit, called)

    def seeps(self, head: Floats) -> Floats:
        """What `seepage` gives each cell, which is 0 or less."""
        return np.bincount(self.seepage.cells, self.seepage.inflows(head), len(head))

    def own_seeps(self, is_wanted: Mask | bool = True) -> HeadDependent:
        """Those rows of `seepage` that no other part of a split mesh counts."""
        return self.seepage.take(np.flatnonzero(self.mesh.owns(self.seepage.cells) & is_wanted))

    @property
    def has_one_way_flows(self) -> bool:
        """Whether any head-dependent boundary stops following the head, in any part of the mesh."""
        is_seeping = self.seepage_conductance is not None
        return is_seeping or self.leakage.is_one_way or self.drains.is_one_way

    @property
    def has_drawdowns(self) -> bool:
        """Whether there are readings in time for an estimate to fit."""
        return self.transient is not None and len(self.transient.means) > 0

    @property
    def has_hydrographs(self) -> bool:
        """Whether the history has readings for an estimate to fit."""
        return self.history is not None and self.history.is_read

    @cached_property
    def mean_levels(self) -> Observations:
        """The median of each well's hydrograph."""
        if (history := self.history) is None:
            return Observations()
        record = history.record
        record = record.take(np.isfinite(record.value) & (record.reader < len(history.wells)))
        read, firsts = np.unique(record.reader, return_index=True)
        levels = np.array([*map(np.median, np.split(record.value, firsts)[1:])])
        wells = history.wells.take(read)
        return Observations(wells.names, wells.xy, wells.cells, levels, np.nan * levels)

    @cached_property
    def mean_recharge(self) -> float:
        """Collective. Over the plan."""
        areas = self.mesh.areas
        return self.mesh.sum(self.cell_recharge * areas) / self.mesh.sum(
            areas * self.mesh.is_highest
        )

    @property
    def edge_cells(self) -> Ints:
        """The cell inside each edge of ``boundary``."""
        return self.mesh.edge_cells[self.boundary.edges, 0]

    @property
    def held_cells(self) -> Ints:
        """The cells that have a given head, inside or on an edge."""
        holds = self.boundary.has_head & ~np.isin(self.boundary.edges, self.barriers.tight_edges)
        return np.append(self.edge_cells[holds], self.fixed_heads.cells)

    @property
    def parts(self) -> Ints:
        """A number for each cell, which it shares with those that water can reach from it."""
        return connected_parts(self.mesh, self.barriers.tight_edges, self.joins)

    @cached_property
    def joins(self) -> Ints:
        """The pairs of cells that pass water through no edge: the beds, then the nodes' links."""
        if (stack := self.mesh.stack) is None:
            return np.empty((0, 2), dtype=np.int64)
        to_nodes = np.column_stack([self.nodes.cells, stack.node_cells[self.nodes.owners]])
        return np.vstack([stack.beds, to_nodes])

    @property
    def layer_count(self) -> int:
        """A case that lists no layers has one."""
        return max(len(self.layers), 1)

    @property
    def node_cells(self) -> Ints:
        """The cell that stands for each of ``nodes``."""
        return np.arange(len(self.mesh) - len(self.nodes), len(self.mesh))

    @property
    def dry_levels(self) -> Floats:
        """The head at which a well in each cell runs dry. A bore or lake has its lowest cell's."""
        assert self.bottom is not None
        levels = self.bottom.copy()
        levels[self.node_cells] = np.inf
        np.minimum.at(levels, self.node_cells[self.nodes.owners], self.bottom[self.nodes.cells])
        return levels

    @property
    def cell_recharge(self) -> Floats | float:
        """``recharge`` as the cells get it: one number is for the highest cells alone."""
        return self.recharge if np.ndim(self.recharge) else self.recharge * self.mesh.is_highest

    @property
    def supply(self) -> Floats:
        """What each cell gets whatever its head: recharge and inflow, less pumping."""
        cells = np.concatenate([self.edge_cells, self.pumping.cells, self.node_cells])
        inflows = np.concatenate([self.boundary.inflow, -self.pumping.values, self.nodes.inflows])
        return self.cell_recharge * self.mesh.areas + np.bincount(cells, inflows, len(self.mesh))
