"""The top of a case on the whole mesh, as models of changes in time need it.

Their many states are shared among the ranks by shift, and not by cell. So on two levels, where each
rank has a part of the site, these models put it together again.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array, eye_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.discretise import BARRIERS, LEAKANCE
from hanford_pickle.flow.discretisation.field_nodes import CoarseGrid
from hanford_pickle.flow.solvers.sensitivities import (
    RIVERS,
    STORAGE,
    SUPPLY,
    Actions,
    Sensitivities,
)
from hanford_pickle.flow.solvers.simulation import Simulation
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.model.forward import FIELD, INPUTS, Quantities
from hanford_pickle.model.survey import SurveyModel
from hanford_pickle.model.unknowns.leakance import LEAKANCE_FACTOR
from hanford_pickle.model.unknowns.recharge_pattern import RECHARGE
from hanford_pickle.model.unknowns.storativity import HISTORY_STORATIVITY, STORATIVITY
from hanford_pickle.runtime.parallel import everywhere
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.site import Site
from hanford_pickle.site.subdomain import whole_site


class WholeFlow:
    """Collective.

    Attributes:
        to_cells: On two levels, the map from the nodes of the fields to all cells.
        follows_head: Whether the steady head decides a thickness, or which drains flow.
    """

    def __init__(self, site: Site, top: SurveyModel) -> None:
        self._top, self._whole, self.site, self.to_cells = top, top, whole_site(site), None
        if isinstance(nodes := top.solver.nodes, CoarseGrid):
            self.to_cells = top.solver.teams.comm.bcast(nodes.gather_rows())
            self._whole = replace(top, solver=FlowSolver(top.solver.teams, self.site))
        self.solver, self.links = self._whole.solver, self._whole.solver.scheme.links
        self.follows_head = site.bottom is not None or site.has_one_way_flows

    def with_inputs(self, top: SurveyModel) -> Self:
        """The same flow, with the uncertain inputs of another model of its top."""
        other = copy(self)
        other._top = other._whole = top
        if self.to_cells is not None:
            other._whole = replace(top, solver=self.solver.during(whole_site(top.solver.site)))
        other.solver = other._whole.solver
        return other

    def in_cells(self, point: Quantities) -> Quantities:
        """The point with its fields in all cells."""
        if self.to_cells is None:
            return point
        fields = point.keys() & {STORATIVITY, HISTORY_STORATIVITY, LEAKANCE_FACTOR, RECHARGE}
        whole = {name: self.to_cells @ point[name] for name in fields}
        return point | whole | {FIELD: self._gathered(point[FIELD])}

    def site_at(self, in_cells: Quantities) -> Site:
        return self._whole.site_at(in_cells)

    def head_at(self, point: Quantities) -> Floats:
        return self._gathered(self._top.head_at(point))

    def actions(
        self, point: Quantities, storativity: str, scales_recharge: bool = False
    ) -> Actions:
        """What each of the point's quantities does to the equations in time.

        Args:
            storativity: The name of the quantity that is ln S.
            scales_recharge: Whether the changes of the recharge follow its steady pattern.
        """
        site, inputs, own = self.site, self.solver.inputs, self._top.own_inputs
        cells = len(site.mesh)
        to_cells = eye_array(cells, format="csr") if self.to_cells is None else self.to_cells
        blocks = {FIELD: FIELD, storativity: STORAGE, LEAKANCE_FACTOR: LEAKANCE}
        of_inputs = {
            BARRIERS: inputs.on_barriers,
            RIVERS: inputs.on_conductances[: len(site.leakage) + len(site.drains)],
        }
        if scales_recharge:
            blocks[RECHARGE] = SUPPLY
            of_inputs[SUPPLY] = csr_array(np.ones((cells, 1))) @ inputs.on_recharge
        actions = {name: {block: to_cells} for name, block in blocks.items() if name in point}
        by_input = {block: csr_array(one @ own) for block, one in of_inputs.items() if one.nnz}
        return actions | ({INPUTS: by_input} if by_input else {})

    def _gathered(self, held: Floats) -> Floats:
        if self.to_cells is None:
            return held
        solver = self._top.solver
        whole = solver.site.mesh.gather(solver.nodes.held.in_mesh_order(held))
        return solver.teams.comm.bcast(whole)  # type: ignore[no-any-return]


class LastStates:
    """Keeps the states of the last point, since new offsets or other readings need no solve."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._last: tuple[Quantities, Sensitivities] | None = None

    def at(
        self, point: Quantities, simulation: Simulation, solve: Callable[[], Sensitivities]
    ) -> Sensitivities:
        """Collective."""
        is_last = self._last is not None and all(
            np.array_equal(own, self._last[0].get(name, ())) for name, own in point.items()
        )
        if self._last is not None and everywhere(self._comm, is_last):
            return self._last[1].of(simulation)
        self.forget()  # This frees their memory for the next.
        self._last = {name: own.copy() for name, own in point.items()}, solve()
        return self._last[1]

    def forget(self) -> None:
        self._last = None
