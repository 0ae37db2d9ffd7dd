"""Equally likely fields, each with its own flow solution."""

from collections.abc import Iterable

import numpy as np

from hanford_pickle.arrays import ByCell, Columns, Floats, Mask
from hanford_pickle.flow.discretisation.exchange import compute_flows, source_inflows
from hanford_pickle.flow.discretisation.field_nodes import CoarseGrid
from hanford_pickle.flow.solvers.solver import BLOCK_VALUES
from hanford_pickle.inverse.estimate import Correctable, Estimate, Posterior, draw_normals
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.forward import FIELD, INPUTS, Quantities
from hanford_pickle.model.observation_table import HEAD
from hanford_pickle.model.survey import SurveyState
from hanford_pickle.model.unknowns.head_error import HEAD_ERROR
from hanford_pickle.progress import Progress
from hanford_pickle.runtime.parallel import blocks, everywhere
from hanford_pickle.site.paths import source_rows
from hanford_pickle.site.settings import Settings
from hanford_pickle.site.site import SEEPAGE

CORRECTIONS = 8
CLOSE_ENOUGH = 0.25  # A miss of this share of the heads' own error adds 3% to it.
# On a large mesh each correction's flow is found to the first share of its change, and the last
# flow to the second share of what then remains.
ROUGH_RTOL, LAST_RTOL = 0.03, 1e-3


def draw_realisations(
    aquifer: Aquifer,
    estimate: Estimate,
    posterior: Posterior,
    states: list[SurveyState],
    settings: Settings,
    progress: Progress,
) -> Columns:
    """Arrays with a row for each realisation, for all cells of this rank's mesh."""
    site, nodes, teams = aquifer.site, aquifer.nodes, aquifer.solver.solving_teams
    flow, count, cells = _TrueFlow(aquifer, estimate), settings.realisations, site.mesh.total
    unresolved = estimate.nugget_sd * np.sqrt(nodes.to_mesh(1 - 1 / nodes.cell_counts))
    arrays: Columns = {}
    for batch in blocks(count, int(np.clip(BLOCK_VALUES // cells, 2, 16)) * teams.count):
        numbers, bases = range(count)[batch], estimate.log_transmissivity[:, None]
        if estimate.nugget_sd and (nodes.cell_counts > 1).any():
            normals = draw_normals(
                settings.seed, numbers[teams.share(len(numbers))], cells, stream=4
            )
            bases = (
                bases + unresolved[:, None] * normals[site.mesh.numbers_of(np.arange(len(bases)))]
            )
        changes = posterior.draw(numbers)
        if teams.count < aquifer.teams.count:  # On two levels all ranks solve each draw together.
            changes = {name: aquifer.teams.joined(own.T).T for name, own in changes.items()}
        linear = [s.tangent.head[:, None] + nodes.to_cells(s.head_change(changes)) for s in states]
        heads = np.array([nodes.held.in_mesh_order(head) for head in linear])
        meant = flow.at_wells(heads, changes)
        flow.solve(bases, changes, heads, ROUGH_RTOL)
        if isinstance(posterior, Correctable) and len(meant):
            _correct(posterior, flow, bases, meant, changes, heads)
        if isinstance(nodes, CoarseGrid):
            flow.solve(bases, changes, heads, LAST_RTOL)
        for name, columns in flow.outcome(bases, changes, heads).items():
            whole = arrays.setdefault(name, np.empty((count, len(columns))))
            whole[batch] = teams.joined(columns.T)
        progress.advance(batch.stop, count)
    return arrays | {"head_rmse": arrays["head_rmse"][:, 0]}


class _TrueFlow:
    """Solves every survey for this team's draws, which are columns."""

    def __init__(self, aquifer: Aquifer, estimate: Estimate) -> None:
        self._aquifer, self._estimate, self.ranks = aquifer, estimate, aquifer.solver.ranks
        self.comm = aquifer.comm
        self._thickenings = [survey.whole_thickening() for survey in aquifer.surveys]

    def solve(
        self,
        bases: Floats,
        changes: Quantities,
        heads: Floats,
        rtol: float,
        which: Mask | bool = True,
    ) -> None:
        """Move ``heads``, which are by survey, cell and draw, to those of ``which`` draws."""
        points, surveys = self._points(bases, changes), self._aquifer.surveys
        for draw in np.flatnonzero(np.broadcast_to(which, heads.shape[2])):
            point = {name: columns[:, draw] for name, columns in points.items()}
            for survey, thickening, head in zip(surveys, self._thickenings, heads, strict=True):
                field, site = point[FIELD] + thickening, survey.site_at(point)
                head[:, draw] = survey.solver.head_near(field, site, head[:, draw], rtol)

    def at_wells(self, heads: Iterable[ByCell], changes: Quantities) -> Floats:
        nodes, parts = self._aquifer.nodes, []
        for survey, head in zip(self._aquifer.surveys, heads, strict=True):
            parts.append(survey.observer.planes.read(head))
            if HEAD_ERROR in changes:
                parts[-1] += nodes.restrict(survey.observer.planes.weights) @ changes[HEAD_ERROR]
        return np.vstack(parts)

    def outcome(self, bases: Floats, changes: Quantities, heads: Floats) -> Columns:
        """The arrays that a result keeps of the draws."""
        aquifer, points = self._aquifer, self._points(bases, changes)
        top, boundary, table = aquifer.surveys[0], aquifer.site.boundary, aquifer.observations
        site, draws = aquifer.site, heads.shape[2]
        inflow, seepage = np.empty((len(boundary.edges), draws)), np.empty(heads.shape[1:])
        sources = np.empty((np.count_nonzero(source_rows(site)["kind"] != "bore"), draws))
        for draw, head in enumerate(heads[0].T):
            point = {name: columns[:, draw] for name, columns in points.items()}
            flows = compute_flows(top.solver.scheme, own := top.site_at(point), head, point[FIELD])
            inflow[:, draw] = flows.by_edge(boundary)
            sources[:, draw] = source_inflows(top.solver.scheme, flows, own, head, point[FIELD])
            seepage[:, draw] = -own.seeps(head) / site.mesh.areas
        misfit = self.at_wells(heads, {}) - table.value[table.rows(HEAD), None]
        squares = np.sum(misfit**2, axis=0, keepdims=True) / (len(misfit) or np.nan)
        kept: Columns = {FIELD: points[FIELD], "head": heads[0], "inflow": inflow}
        kept |= {f"head_{number}": head for number, head in enumerate(heads[1:], 1)}
        kept["head_rmse"] = np.sqrt(squares)
        if len(sources):
            kept["source_inflow"] = sources
        if site.seepage_conductance is not None:
            kept[SEEPAGE] = seepage
        if aquifer.inputs.edge_heads.nnz:
            rises = aquifer.inputs.edge_heads @ top.own_inputs @ points[INPUTS]
            kept["boundary_head"] = boundary.head[:, None] + rises
        if aquifer.log_factors.shape[0]:
            kept["factors"] = np.exp(aquifer.log_factors @ points[INPUTS])
        kept |= {name: points[name] for name in self._estimate.parameter_sds}
        kept |= {name: changes[name] for name in changes.keys() - points.keys()}
        others = self._estimate.other_sds
        return kept | {name: aquifer.nodes.to_mesh(points[name]) for name in others}

    def _points(self, bases: Floats, changes: Quantities) -> Quantities:
        means = {INPUTS: self._estimate.inputs, **self._estimate.others}
        points = {name: mean[:, None] + changes[name] for name, mean in means.items()}
        return points | {FIELD: bases + self._aquifer.nodes.to_mesh(changes[FIELD])}


def _correct(
    posterior: Correctable,
    flow: _TrueFlow,
    bases: Floats,
    meant: Floats,
    changes: Quantities,
    heads: Floats,
) -> None:
    """The flow is not linear, so a draw misses the heads that it was meant to give. In place."""
    damping = np.ones(heads.shape[2])
    for _ in range(CORRECTIONS):
        errors = flow.at_wells(heads, changes) - meant
        is_off = np.mean(errors**2 / posterior.head_noise[:, None], axis=0) > CLOSE_ENOUGH**2
        if everywhere(flow.comm, not (is_off := flow.ranks.bcast(is_off)).any()):
            return
        steps = posterior.correction(errors)
        damping = np.minimum(damping, 1 / np.abs(steps[FIELD]).max(axis=0, initial=1.0))
        trial = {name: changes[name] + damping * step for name, step in steps.items()}
        flow.solve(bases, trial, trial_heads := heads.copy(), ROUGH_RTOL, is_off)
        gains = np.sum(errors**2 - (flow.at_wells(trial_heads, trial) - meant) ** 2, axis=0)
        is_better = flow.ranks.bcast(is_off & (gains > 0))
        heads[..., is_better] = trial_heads[..., is_better]
        for name, columns in trial.items():
            changes[name][:, is_better] = columns[:, is_better]
        damping = np.where(is_better, np.minimum(1.5 * damping, 1.0), damping / 3)
