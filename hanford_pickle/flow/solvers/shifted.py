"""The steady, leaky states ``(A + p M)⁻¹ q`` of a transient, whose shifts the teams share."""

from collections.abc import Iterator

from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.pattern import Pattern
from hanford_pickle.flow.solvers.factor import Factor
from hanford_pickle.flow.solvers.teams import Teams

MANY_SOURCES = 10  # From here on MUMPS gains more by their zeros than its start costs.


class ShiftedSolver:
    """Solves one pattern for each of ``shifts``, always with as many ``sources``."""

    def __init__(self, teams: Teams, pattern: Pattern, shifts: Floats, sources: int) -> None:
        self._teams, self._pattern, self._shifts = teams, pattern, shifts
        self._factor = Factor(teams.team, pattern, "flow_", sources >= MANY_SOURCES)

    def own_states(
        self, entries: Floats, storage: Floats, sources: csr_array
    ) -> Iterator[tuple[int, Floats]]:
        """The number of each of this team's shifts, and its states: a row for each source.

        Collective, and to be run to its end, where all ranks hear of any rank's failure.
        """
        failure = None
        try:
            for number in range(len(self._shifts))[self._teams.share(len(self._shifts))]:
                shifted = entries.copy()
                shifted[self._pattern.diagonal] += self._shifts[number] * storage
                self._factor.update(shifted)
                yield number, self._factor.solve_sparse(sources).T
        except (ArithmeticError, ValueError) as error:
            failure = error
        for failed in filter(None, self._teams.comm.allgather(failure)):
            raise failed
