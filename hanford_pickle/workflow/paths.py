"""Travel times, capture zones and lines, through a solution and through its realisations."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.flow.paths.current import Current, Currents, water_thickness
from hanford_pickle.flow.paths.pieces import Pieces
from hanford_pickle.flow.paths.tracking import Tracker
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.mesh.mesh_part import MeshPart, from_root
from hanford_pickle.progress import Progress
from hanford_pickle.results.data import ResultData
from hanford_pickle.runtime.parallel import on_root, uncopied
from hanford_pickle.site.paths import Paths
from hanford_pickle.site.site import Points, Site
from hanford_pickle.site.subdomain import gather_site, whole_site
from hanford_pickle.workflow.solution.solution import Solution

# A path crosses about as many cells as the square root of their number in a layer. Up to so many
# crossings in all, which take a few seconds, every particle is followed to its end.
MOST_CROSSINGS = 1e8
SINK_COST = 10  # A crossing of a cell with a sink takes so many times as long, and takes memory.
CELLS_AT_ONCE = 100_000  # Small flows are traced together, which hides Python's overhead.
LEAST_PROBABILITY = 1e-6  # Rounding could leave less in a cell that sends no water there.


class Traced(NamedTuple):
    """The fates of the cells' centres, and then of the starts, in some flows.

    Attributes:
        travel_times: A row for each flow.
        shares: Their sum over the flows, with a column for each outlet at each time in turn.
    """

    travel_times: Floats
    shares: csr_array


class Tracer:
    """Traces flows of one site on its whole mesh, on one rank."""

    def __init__(self, site: Site, paths: Paths) -> None:
        mesh, self._paths = site.mesh, paths
        self.pieces, self.currents = Pieces(mesh), Currents(site, paths)
        self.cells = len(mesh) - len(site.nodes)
        self._crossings = len(self.pieces) * np.sqrt(self.cells / site.layer_count)
        self._centres = self.pieces.locate(np.arange(self.cells), mesh.centres)
        self._starts = self.pieces.locate(paths.starts.cells, paths.starts.xy)
        self.times = np.append(paths.times, np.inf)

    def trace(self, currents: list[Current], flows_in_all: int = 1) -> Traced:
        tracker = Tracker(self.pieces, currents)
        # All realisations must be treated alike, so each counts as if it had sinks everywhere.
        sinks = np.mean(currents[0].sinks > 0) if flows_in_all == 1 else 1.0
        may_merge = flows_in_all * self._crossings * (1 + SINK_COST * sinks) > MOST_CROSSINGS
        travel_times, shares = [], []
        for starts, merges in ((self._centres, may_merge), (self._starts, False)):
            fates, count = tracker.fates(*starts, merges), len(starts[0])
            travel_times.append(fates.travel_times().reshape(len(currents), count))
            summing = hstack([eye_array(count)] * len(currents), format="csr")
            shares.append(hstack([summing @ fates.shares(time) for time in self.times]))
        return Traced(np.hstack(travel_times), vstack(shares, format="csr"))

    def lines(self, current: Current, site: Site, head: Floats) -> Columns:
        """The points of the paths from the starts, with their elevations where layers have any."""
        points = Tracker(self.pieces, [current]).lines(*self._starts)
        cells, heights = points["cell"], points.pop("height")
        points["z"] = np.zeros(len(cells))
        if site.layer_bottom is not None and self.pieces.has_layers:
            thickness = water_thickness(site, self._paths, head)[cells]
            points["z"] = np.nan_to_num(site.layer_bottom[cells] + heights * thickness)
        return points | {"name": np.array(self._paths.starts.names, dtype=str)[points["line"]]}


class Realisations:
    """Traces realisations as the teams solve them. A team deals its own to its ranks."""

    def __init__(self, paths: Paths, teams: Teams, count: int) -> None:
        self._paths, self._teams, self._count, self._seen = paths, teams, count, 0
        self._waiting: list[Current] = []
        self._travel_times: list[Floats] = []
        self._shares: csr_array | int = 0
        self.tracer: Tracer | None = None

    def add(self, site: Site, field: Floats, head: Floats) -> None:
        """Collective over one team."""
        team = self._teams.team
        if isinstance(part := site.mesh, MeshPart):
            site, gathered = whole_site(site), (part.gather(field), part.gather(head))
            field, head = on_root(part.comm, lambda: gathered)
        if self._seen % team.size == team.rank:
            self.tracer = self.tracer or Tracer(site, self._paths)
            self._waiting.append(self.tracer.currents.of(site, field, head))
        self._seen += 1
        # The ranks of a team trace at the same time, or each would wait for all the others.
        if self._seen % (team.size * max(CELLS_AT_ONCE // len(head), 1)) == 0:
            self._trace()

    def gather(self) -> Traced | None:
        """Collective. Rank 0 gets all that was traced."""
        self._trace()
        parts = uncopied(self._teams.comm).gather((self._travel_times, self._shares)) or []
        if not (rows := [row for own, _ in parts for row in own]):
            return None
        return Traced(np.array(rows), csr_array(sum(shares for _, shares in parts)))

    def _trace(self) -> None:
        if self._waiting and self.tracer:
            traced = self.tracer.trace(self._waiting, self._count)
            self._travel_times += [*traced.travel_times.astype(np.float32)]
            self._shares += traced.shares
        self._waiting = []


def add_paths(
    result: ResultData,
    solution: Solution,
    paths: Paths,
    progress: Progress,
    realisations: Realisations | None = None,
) -> None:
    """Give a result its fields of flow and time, its capture zones and its lines. Collective."""
    mesh, comm = solution.site.mesh, solution.solver.teams.comm
    drawn, site = realisations and realisations.gather(), gather_site(solution.site)
    field, head = map(mesh.gather, (solution.found.log_transmissivity, solution.head))
    fields: dict[str, Floats] = {}

    def trace() -> tuple[list[str], Columns, Columns, dict[str, Any]]:
        tracer = (realisations and realisations.tracer) or Tracer(site, paths)
        current = tracer.currents.of(site, field, head)
        own = tracer.trace([current])
        odds, times = drawn or own, {"travel_time": own.travel_times[0]}
        if drawn:
            times["travel_time_low"], times["travel_time_high"] = _interval(drawn.travel_times)
        fields["discharge_x"], fields["discharge_y"] = tracer.pieces.discharge(current.fluxes)
        for name, values in times.items():
            fields[name] = np.append(values[: tracer.cells], np.full(len(site.nodes), np.nan))

        kinds = tracer.currents.kinds
        rows = _rows(odds.shares / len(odds.travel_times), [*kinds], tracer.times)
        is_cell = rows["cell"] < tracer.cells
        taking = set(rows["name"].tolist())
        summary = {
            "times": paths.times.tolist(),
            "realisations": len(drawn.travel_times) if drawn else 0,
            "outlets": [{"name": name, "kind": kinds[name]} for name in kinds if name in taking],
            "starts": _start_rows(paths.starts, tracer.cells, times, rows),
        }
        lines = tracer.lines(current, site, head) if len(paths.starts) else {}
        return [*fields], {name: column[is_cell] for name, column in rows.items()}, lines, summary

    with progress.stage("paths"):
        names, result.capture, result.paths, result.summary["paths"] = on_root(comm, trace)
    result.summary["seconds"] = on_root(comm, progress.timings)
    for name in names:
        result.fields[name] = from_root(comm, mesh, partial(fields.__getitem__, name))


def _start_rows(starts: Points, first: int, times: Columns, rows: Columns) -> list[dict[str, Any]]:
    """The starts follow the cells in the times and in the rows of capture, from ``first`` on."""
    listed: list[dict[str, Any]] = []
    for number, (x, y) in enumerate(starts.xy.tolist()):
        own = {key: float(values[first + number]) for key, values in times.items()}
        listed.append({"name": starts.names[number], "x": x, "y": y, **own, "capture": {}})
    for row in np.flatnonzero((rows["cell"] >= first) & np.isnan(rows["time"])):
        name, probability = rows["name"][row].item(), rows["probability"][row].item()
        listed[rows["cell"][row] - first]["capture"][name] = probability
    return listed


def _interval(draws: Floats) -> Floats:
    """The two draws between which one more would lie with a chance of 95%, given 39 or more."""
    outside = max(int(0.025 * (len(draws) + 1)) - 1, 0)
    return np.sort(draws, axis=0)[[outside, -1 - outside]].astype(float)


def _rows(probabilities: csr_array, names: list[str], times: Floats) -> Columns:
    """The rows of ``capture.csv``, by outlet, time and cell."""
    order = np.arange(len(times) * len(names)).reshape(len(times), -1).T.ravel()
    found = probabilities.tocsc()[:, order].sorted_indices().tocoo()
    is_kept = found.data >= LEAST_PROBABILITY
    outlet, time = np.divmod(found.col[is_kept], len(times))
    return {
        "cell": found.row[is_kept].astype(np.int64),
        "name": np.array(names)[outlet],
        "time": np.where(np.isinf(times), np.nan, times)[time],
        "probability": np.minimum(found.data[is_kept].round(12), 1.0),
    }
