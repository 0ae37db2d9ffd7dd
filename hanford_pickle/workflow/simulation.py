"""A case's forward model and its derivative, for those who bring their own inverse method."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.flow.solvers.water_table import FILM, saturated_thickness
from hanford_pickle.inputs.case import Case
from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.model.forward import FIELD, INPUTS, THICKNESS, Quantities
from hanford_pickle.model.observation_table import TEST
from hanford_pickle.model.observations.further import Observations
from hanford_pickle.model.observations.linear import WeightedSums
from hanford_pickle.model.unknowns.storativity import (
    STORATIVITY,
    log_storativity_as_stated,
    usual_log_storativity,
)
from hanford_pickle.results.stacks import cell_count
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.workflow.estimate.methods import refuse_unknown_heads
from hanford_pickle.workflow.resources.collective import collective_call
from hanford_pickle.workflow.solution.tables import kind_of_tests
from hanford_pickle.workflow.solvers import checked_flux_error


class Simulation:
    """What a case's observations should be for any field of ln T, with the derivative of that.

    All other inputs are as the case states them. Drawdowns have the case's ``storativity``, or
    else that of Theis's fit, and its second store and casings,
    if it states any. Every rank of ``comm`` makes the same calls, and gets whole arrays.

    Args:
        case: The site, and what was observed there.
        observations: Further observations, whose rows follow those of the case.
        comm: The ranks that share the solves; by default all.

    Attributes:
        observations: A table with a row for each observation: ``name``, ``kind``, ``survey``,
            ``value`` and ``sd``. The sd is NaN where the case states none.

    Raises:
        InputError: The case has a boundary whose heads are unknown, or hydrographs, or its
            mesh is too skewed.
    """

    def __init__(
        self,
        case: Case,
        *,
        observations: Sequence[Observations] = (),
        comm: MPI.Intracomm | None = None,
    ) -> None:
        comm, site, self._source = comm or MPI.COMM_WORLD, case.site, case.source
        refuse_unknown_heads(case)
        if site.has_hydrographs:
            cause = "its readings are fitted as sums that change with the field, and have no rows"
            raise InputError(f"{case.source}, key history", cause, "Use hp.solve, or leave it out")
        for one in observations:
            one.check(len(site.mesh))
        with collective_call(comm, case=case, observations=[one.table for one in observations]):
            solver = case.settings.solver
            self._aquifer = create_aquifer(comm, site, solver.ranks_per_solve, None, observations)
            checked_flux_error(case, self._aquifer.solver)
            table = self._aquifer.observations
        self.observations: Columns = {
            "name": table.name,
            "kind": np.where(table.kind == TEST, kind_of_tests(site), table.kind),
            "survey": np.array(["", *(one.name for one in site.surveys)])[table.survey],
            "value": table.value,
            "sd": table.sd,
        }

    def predict(self, log_transmissivity: ArrayLike) -> Floats:
        """The simulated value of each observation, for ln T of shape ``(cells,)``.

        The cells are those of a result, or those of ``case.site.mesh`` with its bores and lakes.
        """
        return self._aquifer.model.predict(self._point(log_transmissivity)).values

    def jacobian(self, log_transmissivity: ArrayLike) -> LinearOperator:
        """The derivative of `predict` there, of shape ``(observations, cells)``.

        A product with it or with its transpose takes one solve for each survey, with factors that
        are made once. The operator stays valid while other fields are simulated.

        Raises:
            InputError: The case has a water table, and also surveys or drawdowns.
        """
        aquifer, site = self._aquifer, self._aquifer.site
        if site.bottom is not None and (site.surveys or site.has_drawdowns):
            raise InputError(
                f"{self._source}, key bottom",
                "under a water table, surveys and drawdowns have no exact derivative here",
                "Simulate each survey as a case of its own, or leave out bottom",
            )
        point, cells = self._point(log_transmissivity), np.size(log_transmissivity)
        prediction, still = aquifer.model.predict(point), {k: 0 * v for k, v in point.items()}
        # A test of K is ln T less the logarithm of the thickness, which follows the head.
        thinning = self._thinning(point) if site.tests_give_conductivity else None
        parts = [prediction] if thinning is None else [prediction, thinning.predict(point)]

        def product(change: Floats) -> Floats:
            changes = still | {FIELD: np.pad(np.ravel(change), (0, len(site.mesh) - cells)) * 1.0}
            return np.sum([part.response(changes) for part in parts], axis=0)

        def transposed(weights: Floats) -> Floats:
            flat = np.ravel(weights).astype(float)
            return np.sum([part.adjoint(flat)[FIELD][:cells] for part in parts], axis=0)

        shape = len(aquifer.observations), cells
        return LinearOperator(shape, product, transposed, dtype=float)

    def _point(self, log_transmissivity: ArrayLike) -> Quantities:
        aquifer, site = self._aquifer, self._aquifer.site
        field, cells = np.array(log_transmissivity, dtype=float), len(site.mesh)
        if field.shape == (cell_count(site.mesh),):
            field = np.pad(field, (0, cells - len(field)))
        if field.shape != (cells,) or not np.isfinite(field).all():
            cause = f"it must be a finite number for each of the {cell_count(site.mesh):,} cells"
            raise InputError("log_transmissivity", cause, "Give ln T on case.site.mesh")
        point = {FIELD: field, INPUTS: np.zeros(len(aquifer.input_keys)), THICKNESS: 0 * field}
        if (transient := site.transient) is not None:
            stated = log_storativity_as_stated(site, transient.storativity)
            point[STORATIVITY] = np.nan_to_num(stated - usual_log_storativity(site, transient))
        aquifer.model.refresh(point)
        if site.tests_give_conductivity:
            point[THICKNESS] = np.log(saturated_thickness(site, aquifer.surveys[0].head_at(point)))
        return point

    def _thinning(self, point: Quantities) -> WeightedSums:
        """Sums of the head whose changes are what the thickness takes from each test of K."""
        site, table = self._aquifer.site, self._aquifer.observations
        assert site.bottom is not None
        cells, thickness = site.tests.cells, np.exp(point[THICKNESS])
        is_full = np.isclose(thickness, np.inf if site.top is None else site.top - site.bottom)
        slopes = np.where(is_full | np.isclose(thickness, FILM), 0.0, -1 / thickness)
        onto_rows = picking(table.rows(TEST), len(table)).T
        weights = csr_array(onto_rows @ picking(cells, len(thickness), slopes[cells]))
        return WeightedSums(self._aquifer.surveys[0], table, weights, of_head=True)
