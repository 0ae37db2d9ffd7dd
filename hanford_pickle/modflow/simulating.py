"""The heads that MODFLOW would give, for a model that has none stored.

They follow its equations in every layer, and its way of drying cells, on which the answer can
depend. They leave out its corrections for perched and dewatered layers.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.flow.discretisation.links import Links
from hanford_pickle.flow.discretisation.unconfined import Unconfined
from hanford_pickle.flow.solvers.newton import newton_step, settle
from hanford_pickle.modflow.model import Model
from hanford_pickle.modflow.routing import as_rivers
from hanford_pickle.modflow.sources import KEYS, as_beds, as_columns
from hanford_pickle.site.mesh import NONE, Mesh
from hanford_pickle.site.model import HeadDependent
from hanford_pickle.site.polygons import dot

_PICARD_ROUNDS = 60
_STREAM_ROUNDS = 100


class Simulation:
    """A model's cells and links. Arrays have one value for each node.

    Args:
        mesh: The stacks that have an active cell.
        stacks: The stack of each of its cells.
    """

    def __init__(self, model: Model, mesh: Mesh, stacks: Ints) -> None:
        self.model, grid = model, model.grid
        self.active = grid.active.ravel()
        self.bottom, self.height = model.layers.bottom.ravel(), model.layers.height.ravel()
        self.areas = np.zeros(grid.stacks)
        self.areas[stacks] = mesh.areas
        self.stresses = [as_columns(stress, self.areas) for stress in model.stresses]
        self.fixed = np.full(len(self.active), np.nan)
        for stress in (stress for stress in self.stresses if stress.kind == "CHD"):
            self.fixed[stress.nodes] = stress.values["head"]
        self.is_fixed = self.active & ~np.isnan(self.fixed)

        inner = mesh.edge_cells[:, 1] != NONE
        pairs, normals = stacks[mesh.edge_cells[inner]], mesh.edge_normals[inner]
        reach = mesh.edge_midpoints[inner] - grid.centres[pairs.T]
        resistances = np.maximum(abs(dot(reach, normals)) / dot(normals, normals), 1e-12).T
        firsts = grid.stacks * np.arange(grid.shape[0])
        self.ends = (pairs + firsts[:, None, None]).reshape(-1, 2)
        self.resistances = np.tile(resistances, (len(firsts), 1))
        self.below = grid.below

    def heads(self) -> Floats | None:
        """A row for each layer, with NaN in dry cells; None if they do not settle."""
        start = np.where(np.isfinite(self.model.start), self.model.start, self.model.grid.top)
        head = np.where(self.is_fixed, self.fixed, np.where(self.active, start.ravel(), 0.0))
        wet = self.active
        if self.model.is_newton:
            head = self._raised(head)
        elif self.model.layers.converts.any():
            head, wet = self._let_cells_dry(head)
        for _ in range(_STREAM_ROUNDS):
            flow = self._equations(head, wet)
            before, (head, restless, overdrawn) = head, settle(flow, head)
            if restless.any():
                return None
            if (overdrawn := overdrawn & flow.is_free).any():
                head, wet = before, wet & ~overdrawn
            elif not self.model.streams or abs(head - before).max() < 1e-6:
                is_wet = wet & (self.is_fixed | (head - self.bottom > flow.film))
                return np.where(is_wet, head, np.nan).reshape(self.model.grid.top.shape)
        return None

    def _let_cells_dry(self, head: Floats) -> tuple[Floats, Mask]:
        """MODFLOW's first iterations: a cell whose head is once below its bottom drops out."""
        start, wet, lag = head, self.active, np.zeros(len(head))
        for _ in range(_PICARD_ROUNDS):
            head, rewetted = self._rewet(head, wet)
            before, wet = wet, (wet | rewetted) & (self.is_fixed | (head > self.bottom))
            flow = self._equations(head, wet)
            thickness = flow.thickness(head)
            frozen = replace(flow, bottom=np.full(len(head), -np.inf), height=thickness)
            step = newton_step(frozen.linearise(head, lag))
            head = head + step
            if (wet == before).all() and (abs(step) < 0.01 * thickness)[wet].all():
                return head, wet & (self.is_fixed | (head > self.bottom))
        # They swing for ever, so MODFLOW must damp them: only what has to dry does.
        can_wet = "REWET" in self.model.files["NPF"].options
        wet = self.active & (self.is_fixed | (start > self.bottom) | can_wet)
        return self._raised(start), wet

    def _raised(self, head: Floats) -> Floats:
        return np.where(self.is_fixed, head, np.maximum(head, self.bottom + self.height / 10))

    def _rewet(self, head: Floats, wet: Mask) -> tuple[Floats, Mask]:
        """WETDRY is how high the head below, or if it is positive beside, must be to wet a cell."""
        rule, wetdry = (
            self.model.files["NPF"].options.get("REWET"),
            self.model.properties.get("WETDRY"),
        )
        if rule is None or wetdry is None:
            return head, np.zeros(len(head), dtype=bool)
        wetdry, levels = wetdry.ravel(), np.where(wet, head, -np.inf)
        beside = np.full(len(head), -np.inf)
        np.maximum.at(beside, self.ends, levels[self.ends[:, ::-1]])
        under = np.where(self.below == NONE, -np.inf, levels[self.below])
        rise = np.where(wetdry > 0, np.maximum(beside, under), under) - self.bottom
        rewetted = self.active & ~wet & (wetdry != 0) & (rise >= abs(wetdry))
        return np.where(rewetted, self.bottom + rule.number(2) * rise, head), rewetted

    def _equations(self, head: Floats, wet: Mask) -> Unconfined:
        supply, head_dependent = self._sources(head, wet)
        is_open = wet[self.ends].all(axis=1)
        ends, vertical = self.ends[is_open], self._vertical(head, wet)
        signs = np.tile([1.0, -1.0], (len(ends), 1))
        graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=vertical.shape) + abs(vertical)
        parts = connected_components(graph, directed=False)[1]
        anchors = np.append(np.flatnonzero(self.is_fixed), head_dependent.cells)
        height = np.where(self.active, self.height, 1.0)
        return Unconfined(
            Links(ends, signs, self.resistances[is_open], len(head)),
            np.zeros(len(ends)),
            np.where(self.active, self.model.layers.conductivity.ravel(), 1.0),
            self.bottom,
            height,
            is_free=wet & ~self.is_fixed & np.isin(parts, parts[anchors]),
            supply=supply,
            linear=vertical,
            head_dependent=head_dependent,
            upstream=float(self.model.is_newton),
            full=height,
        )

    def _sources(self, head: Floats, wet: Mask) -> tuple[Floats, HeadDependent]:
        rivers = [as_rivers(each, np.where(wet, head, np.nan)) for each in self.model.streams]
        supply, head_dependent = np.zeros(len(head)), HeadDependent()
        for stress in self.stresses + [as_columns(river, self.areas) for river in rivers]:
            nodes = self.model.grid.sunk(stress.nodes, wet) if stress.sinks else stress.nodes
            acts = wet[nodes] & (stress.values.get("conductance", 1) > 0)
            nodes, values = nodes[acts], stress.select(acts).values
            match KEYS[stress.kind]:
                case "pumping":
                    np.subtract.at(supply, nodes, values["rate"])
                case "recharge":
                    np.add.at(
                        supply, nodes, values["recharge"] * self.areas[nodes % len(self.areas)]
                    )
                case "leakage" | "drains":
                    head_dependent += as_beds(nodes, values)
        return supply, head_dependent

    def _vertical(self, head: Floats, wet: Mask) -> csr_array:
        """The outflow per unit head to the cells above and below."""
        properties, options = self.model.properties, self.model.files["NPF"].options
        upper = np.flatnonzero(wet & (self.below != NONE) & wet[self.below])
        lower, vertical = self.below[upper], properties.get("K33", properties["K"]).ravel()
        if "K33OVERK" in options and "K33" in properties:
            vertical = vertical * properties["K"].ravel()
        above = self.height
        if "VARIABLECV" in options:
            above = np.clip(head - self.bottom, 0, self.height)
        resistance = (above[upper] / vertical[upper] + self.height[lower] / vertical[lower]) / 2
        values = np.outer([1, 1, -1, -1], self.areas[upper % len(self.areas)] / resistance)
        places = np.ravel([upper, lower, upper, lower]), np.ravel([upper, lower, lower, upper])
        return csr_array((values.ravel(), places), shape=(len(head), len(head)))
