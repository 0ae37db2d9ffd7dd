"""True solves of a large mesh, by algebraic multigrid on the ranks' parts of it."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.grid import Grid
from hanford_pickle.flow.discretisation.links import Links
from hanford_pickle.flow.discretisation.network import Network
from hanford_pickle.flow.solvers.factor import SolveError
from hanford_pickle.flow.solvers.options import UserOptions, defaults
from hanford_pickle.runtime.parallel import everywhere
from hanford_pickle.runtime.stack import PETSc

PREFIX = "fine_"
ACCURACY = 1e-11  # The rms error of an exact solve, over the largest head.
LARGEST_RESIDUAL = 1e-9  # In any cell, as the head that would balance it, over the largest head.
STALE = 0.7  # A change in the logarithm of the diagonal for which the multigrid is set up anew.
BOOMERAMG = {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": "4",
    "pc_hypre_boomeramg_agg_nl": "1",
    "pc_hypre_boomeramg_agg_num_paths": "2",
    "pc_hypre_boomeramg_no_CF": "true",
    "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
    "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
}


class Multigrid:
    """Every rank passes whole arrays and gets the whole head, but assembles only its own rows."""

    def __init__(self, grid: Grid, links: Links) -> None:
        self._grid, self._options = grid, UserOptions(PREFIX)
        self._links, self._kept = links.part(grid.cells, grid.owned)
        first, second = self._links.ends.T
        rows, columns = np.append(first, second), np.append(second, first)
        self._is_entry = (rows < grid.owned) & (rows != columns)
        own = np.arange(grid.owned)
        places = (np.append(own, index[self._is_entry]) for index in (rows, columns))

        self._matrix = PETSc.Mat().create(grid.comm)
        self._matrix.setSizes(((grid.owned, grid.size),) * 2)
        self._matrix.setType(PETSc.Mat.Type.AIJ)
        self._matrix.setPreallocationCOO(*(grid.numbers[p].astype(PETSc.IntType) for p in places))
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._change, self._residual = self._matrix.createVecs()
        self._ksp = PETSc.KSP().create(grid.comm)
        self._ksp.setOptionsPrefix(PREFIX)
        self._ksp.setOperators(self._matrix)
        self._ksp.setType(PETSc.KSP.Type.CG)
        usual = BOOMERAMG if PETSc.Sys.hasExternalPackage("hypre") else {"pc_type": "gamg"}
        with self._options.blamed(), defaults(PREFIX, usual):
            self._ksp.setFromOptions()
        self._diagonal: Floats | None = None  # At the last set-up.

    def solve(self, network: Network, field: Floats, start: Floats, rtol: float = 0.0) -> Floats:
        """The head, exactly, or with ``rtol`` of the error that ``start`` has."""
        grid, size = self._grid, float(np.abs(start).max()) or 1.0
        mine, field = network.part(self._links, self._kept, grid.cells), field[grid.cells]
        diagonal = self._assemble(mine, field)
        self._residual.array = -mine.residual(start[grid.cells], field)[: grid.owned]
        given = PETSc.Options(PREFIX)
        self._ksp.setTolerances(
            rtol=given.getReal("ksp_rtol", max(rtol, 1e-14)),
            atol=given.getReal("ksp_atol", ACCURACY * size * np.sqrt(grid.size)),
        )
        with self._options.blamed():
            self._ksp.solve(self._residual, self._change)
        head = start + grid.gather(self._change.array_r)

        is_sound = self._ksp.reason > 0
        if is_sound and not rtol:
            left = mine.residual(head[grid.cells], field)[: grid.owned] / diagonal
            is_sound = bool(np.all(np.abs(left) <= LARGEST_RESIDUAL * np.abs(head).max()))
        if not everywhere(grid.comm, is_sound):
            cause = "multigrid solver's answer does not satisfy its equations"
            raise (
                self._options.error(f"the {cause}") if self._options else SolveError(f"The {cause}")
            )
        return head

    def _assemble(self, mine: Network, field: Floats) -> Floats:
        links, conductances = self._links, mine.conductances(field)
        touching = (conductances[:, None] * links.signs**2).ravel()
        diagonal = np.bincount(links.ends.ravel(), touching, links.cells) + mine.leakance
        diagonal = diagonal[: self._grid.owned]
        between = np.tile(conductances * links.signs[:, 0] * links.signs[:, 1], 2)
        self._matrix.setValuesCOO(np.append(diagonal, between[self._is_entry]))

        drift = np.inf if self._diagonal is None else np.abs(np.log(diagonal / self._diagonal))
        if is_stale := not everywhere(self._grid.comm, np.all(drift <= STALE)):
            self._diagonal = diagonal
        self._ksp.pc.setReusePreconditioner(not is_stale)
        return diagonal
