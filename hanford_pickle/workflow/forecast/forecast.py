"""The flow of a changed case through an estimated field, and through its realisations."""

import os
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.water_table import saturated_thickness
from hanford_pickle.inputs.case import Case, may_be_on_earlier_mesh, on_earlier_mesh, with_bores
from hanford_pickle.inputs.layering import Bore
from hanford_pickle.inputs.origin import Units, counted, listing
from hanford_pickle.inverse.estimate import Adoption, Estimate
from hanford_pickle.model.unknowns import SITE_FIELDS
from hanford_pickle.progress import Progress
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.files import read_result, stored_bytes
from hanford_pickle.results.stacks import plan_of, without_nodes
from hanford_pickle.runtime.parallel import on_root
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.paths import Paths
from hanford_pickle.site.site import Site
from hanford_pickle.workflow.forecast.carrying import Carried
from hanford_pickle.workflow.paths import Realisations
from hanford_pickle.workflow.resources import memory
from hanford_pickle.workflow.sharing import share_case
from hanford_pickle.workflow.solution.changes import Changes
from hanford_pickle.workflow.solution.layers import mean_leakance
from hanford_pickle.workflow.solution.solution import Solution
from hanford_pickle.workflow.solution.surveys import add_surveys, flow_with_same_conductivity
from hanford_pickle.workflow.solution.unbounded import is_unbounded, on_one_mesh

# If more realisations than this share fail, a 95% interval from the rest would be too narrow.
MOST_FAILURES = 0.025
# The keys that a forecast needs if its estimate had them, and how a case does without each.
KEPT_KEYS = {
    "bottom": "",
    "top": "",
    "barriers": "[]",
    "seepage": "false",
    "recharge": "0",
    "leakage": "[]",
    "drains": "[]",
    "fixed_heads": "[]",
    "lakes": "[]",
}


def match_estimate(
    comm: MPI.Intracomm,
    source: ResultData | str | os.PathLike[str],
    case: Case,
    force: bool = False,
) -> tuple[Callable[[], ResultData], Case]:
    """Rank 0's way to the result, and the case on its mesh and in its units. Collective.

    Raises:
        InputError: The result is on another mesh or in other units, it has something that the case
            lacks, or it is not to be used and ``force`` is false.
    """
    place = "estimate" if isinstance(source, ResultData) else os.fspath(source)

    @cache
    def read() -> ResultData:
        found = source if isinstance(source, ResultData) else read_result(place)
        return replace(found, model=None, comm=None)

    def are_both_unbounded() -> bool:
        return is_unbounded(case) and read().summary.get("transient", {}).get("is_unbounded")

    def check_layers() -> None:
        own, theirs = case.site.layer_count, max(len(read().layers), 1)
        if own != theirs:
            cause = f"the result has {counted(theirs, 'layer')}, and this case has {own}"
            remedy = "Give the case the [[layer]] entries of the estimate's case"
            raise InputError(f"{case.source}, key layer", cause, remedy)

    def check_mesh() -> None:
        mesh, theirs = without_nodes(case.site.mesh.whole), read().mesh
        if len(mesh) != len(theirs) or (mesh.layer != theirs.layer).any():
            cause = f"the result has {len(theirs):,} cells and {case.source} has {len(mesh):,}"
        elif np.abs(mesh.centroids - theirs.centroids).max() > 1e-7 * mesh.extent:
            cause = f"the cells of the result and of {case.source} are not in the same places"
        elif theirs.is_plain and mesh.has_circumcentres:
            cause = "it has the inaccurate fluxes that version 0.2 had on such triangles"
            raise InputError(place, cause, "Repeat the estimate")
        else:
            return
        what = "mesh and the extents of its layers" if theirs.stack else "mesh"
        remedy = f"Give the case the result's {what}, and refine = {read().refine}"
        raise InputError(place, cause, remedy)

    memory.refuse_if_estimate_too_large(comm, case, on_root(comm, lambda: stored_bytes(source)))
    if not force:
        on_root(comm, lambda: read().require_usable(place))
    units = on_root(comm, lambda: _common_units(case, read()))
    on_root(comm, check_layers)
    moved = None
    if on_root(comm, are_both_unbounded):
        moved, case = on_one_mesh(comm, case, on_root(comm, read))
    else:
        if on_root(comm, lambda: may_be_on_earlier_mesh(case, plan_of(read().mesh)[0])):
            case = share_case(comm, lambda: on_earlier_mesh(case, plan_of(read().mesh)[0]))
        on_root(comm, check_mesh)
        if bores := on_root(comm, lambda: _unlisted_bores(case.site, read())):
            case = share_case(comm, lambda: with_bores(case, bores))
    on_root(comm, lambda: _refuse_missing_keys(case, read()))
    case = copy(case)
    case.units, case.crs = units, case.crs or on_root(comm, lambda: read().summary.get("crs"))
    return lambda: moved or read(), case


def _unlisted_bores(site: Site, earlier: ResultData) -> list[Bore]:
    """A well still joins its layers if a forecast's case neither pumps nor reads it.

    One that the case lists in that cell under its name has the layers that it is given there.
    """
    if (stack := site.mesh.stack) is None or (theirs := earlier.mesh.stack) is None:
        return []
    nodes, listed, bores = site.nodes, set[tuple](), []
    for wells in site.pumping, site.heads:
        listed.update(zip(stack.plan[wells.cells].tolist(), wells.names, strict=True))
    for number in np.flatnonzero(~nodes.is_lake):
        cells = nodes.cells[nodes.owners == number]
        place = int(stack.plan[cells[0]])
        listed |= {(place, nodes.names[number]), (place, *stack.layer[cells] + 1)}
    for row in earlier.summary.get("bores", []):
        place, shares = row["plan_cell"], np.zeros(len(stack.names))
        if listed.isdisjoint([(place, row["name"]), (place, *row["layers"])]):
            shares[np.subtract(row["layers"], 1)] = row["open"]
            xy = earlier.mesh.centres[theirs.plan == place][0]
            bores.append(Bore(row["name"], "", xy, place, shares, row["radius"]))
    return bores


def _refuse_missing_keys(case: Case, earlier: ResultData) -> None:
    """A forgotten key would change the aquifer, and the forecast would call that a drawdown."""
    had = earlier.summary.get("stated")
    had = _keys_of_older_result(case, earlier) if had is None else had
    # The land brings seepage with it, so only the result's fields tell whether it had any.
    had = {*had} - {"seepage"} | ({"seepage"} & earlier.fields.keys())
    has = case.stated | ({"seepage"} if case.site.seepage_conductance is not None else set())
    if not (missing := [key for key in KEPT_KEYS if key in had and key not in has]):
        return
    remedy = "Give the case what the estimate's case had"
    if empty := [f"{key} = {KEPT_KEYS[key]}" for key in missing if KEPT_KEYS[key]]:
        remedy += f". To forecast without it, write {listing(empty)}"
    cause = f"the result has {listing(missing)}, which this case lacks"
    raise InputError(f"{case.source}, key {missing[0]}", cause, remedy)


def _keys_of_older_result(case: Case, earlier: ResultData) -> list[str]:
    """Those that show in its numbers, since it has no record of them."""
    fields, summary, kinds = earlier.fields, earlier.summary, set(earlier.sources.get("kind", ()))
    bottom, thickness = case.site.bottom, fields.get("saturated_thickness")
    has_top = False
    if bottom is not None and thickness is not None and len(bottom) == len(thickness):
        has_top = bool((earlier.head - bottom > 1.000001 * thickness).any())
    found = {
        "bottom": thickness is not None,
        "top": has_top,
        "barriers": "barriers" in summary,
        "seepage": "seepage" in fields,
        "recharge": summary.get("water_balance", {}).get("recharge"),
        "leakage": "leakage" in kinds,
        "drains": "drain" in kinds,
        "fixed_heads": "fixed_head" in kinds,
    }
    return [key for key, is_there in found.items() if is_there]


def _common_units(case: Case, earlier: ResultData) -> Units:
    theirs = Units(**earlier.summary.get("units", {}))
    for kind, own, other in zip(Units._fields, case.units, theirs, strict=True):
        if own and other and own != other:
            raise InputError(
                f"{case.source}, key units",
                f"its unit of {kind} is {own}, and that of the result is {other}",
                f'Write the case in the units of the result, with units.{kind} = "{other}"',
            )
    return Units(*(own or other for own, other in zip(case.units, theirs, strict=True)))


class Forecast:
    """Solves the solver's site with the field of ``earlier``, and with its estimated inputs.

    Attributes:
        traced: The paths through the realisations, if any are asked for and enough were solved.
    """

    def __init__(self, solver: FlowSolver, earlier: ResultData, paths: Paths | None) -> None:
        self._solver, self._earlier = solver, earlier
        self.carried = Carried(solver.site, earlier)
        self._changes = Changes(solver, earlier, self.carried.edge_rows)
        self._solved = len((earlier.realisations or {}).get("head", ()))
        self.traced = Realisations(paths, solver.solving_teams, self._solved) if paths else None
        self.warnings, factors = list(self.carried.warnings), self.carried.factors
        self._surveys = []
        for survey, site in zip(solver.site.surveys, solver.site.states[1:], strict=True):
            self._surveys.append(own := Carried(site, earlier, survey.name, self.carried))
            self.warnings += [f'Survey "{survey.name}": {text}' for text in own.warnings]
            factors = own.factors | factors
        self.factors = [factors[number] for number in sorted(factors)]
        if "pumping" in earlier.sources.get("kind", ()) and not len(solver.site.pumping):
            self.warnings.append(
                "The case has no pumping, so the wells of the result are shut off."
            )
        for number, row in enumerate(earlier.summary.get("layers", [])):
            given = mean_leakance(solver.site, number)
            is_changed = given and not np.isclose(given, row["given_leakance"], 1e-6, 0)
            if is_changed and solver.site.layers[number].is_leakance_stated:
                self.warnings.append(
                    f'The case gives another leakance above "{row["name"]}", which is not used: a '
                    "forecast has that of the result. To try the new one, solve with the result's "
                    "cells.csv as the transmissivity."
                )
        if not earlier.realisations:
            self.warnings.append(
                "The result has no realisations, so the forecast has no standard deviations. "
                "Estimate with --realisations 100, by bayes or pickle."
            )

    def solve(self, progress: Progress) -> Solution:
        earlier, site = self._earlier, self.carried.site()
        field, head = self.flow(site, earlier.log_transmissivity, earlier.head)
        fields: dict[str, Floats] = {"drawdown": earlier.head - head}
        columns = earlier.fields.keys() & {one.column for one in SITE_FIELDS}
        fields |= {name: earlier.fields[name] for name in columns}
        self._changes.start(site, field, head)
        if earlier.realisations:
            fields |= self._spread(head, progress)
        found = Estimate(field, np.zeros(len(self._solver.inputs)))
        top = replace(
            Solution(self._solver, site, found, head, fields),
            adopted=[Adoption(**one) for one in earlier.summary.get("adopted", [])],
            contradictions=[f"This forecast was forced. {text}" for text in earlier.objections],
        )
        return add_surveys(top, [carried.site() for carried in self._surveys])

    def record_in(self, result: ResultData) -> None:
        """Note what was carried, so that a forecast from this one carries it too."""
        result.summary["factors"] = self.factors
        self._changes.record_in(result, self._solved)
        known_layers = self._earlier.summary.get("layers", [])
        for row, known_layer in zip(result.summary.get("layers", []), known_layers, strict=True):
            row["given_leakance"] = known_layer["given_leakance"]
        result.boundary |= self.carried.boundary_columns()
        for row, carried in zip(result.summary.get("surveys", []), self._surveys, strict=True):
            row["boundary"] = carried.boundary_record()
        # A survey that the estimate had not is compared with the top of the case.
        known = enumerate(self._earlier.summary.get("surveys", []), 1)
        columns = {row["name"]: f"head_{number}" for number, row in known}
        for number, row in enumerate(result.summary.get("surveys", []), 1):
            before = self._earlier.fields[columns.get(row["name"], "head")]
            result.fields[f"survey_drawdown_{number}"] = before - result.fields[f"head_{number}"]

    def flow(
        self, site: Site, field: Floats, head_before: Floats, start: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """ln T and the head in ``site``, for a field that the result had with ``head_before``."""
        fields = self._earlier.fields
        thickening: Floats | float = 1.0
        if (
            site.bottom is not None and "saturated_thickness" in fields
        ):  # The bottom may have moved.
            thickening = fields["saturated_thickness"] / saturated_thickness(site, fields["head"])
            thickening = np.nan_to_num(thickening, nan=1.0)  # A confined layer may have none.
        return flow_with_same_conductivity(
            self._solver, site, field, head_before, thickening, start
        )

    def _drawn_flow(self, site: Site, draw: int, forecast: Floats) -> tuple[Floats, Floats]:
        drawn = self._earlier.realisations or {}
        field, before = drawn["log_transmissivity"][draw], drawn["head"][draw]
        return self.flow(site, field, before, before + forecast - self._earlier.head)

    def _spread(self, head: Floats, progress: Progress) -> dict[str, Floats]:
        """The rms departures of the realisations from the forecast head and drawdown."""
        earlier, teams = self._earlier, self._solver.solving_teams
        assert earlier.realisations is not None
        heads = earlier.realisations["head"]
        squares: Floats = np.zeros((2, len(head)))
        solved = 0.0
        for draw in (mine := range(len(heads))[teams.share(len(heads))]):
            try:
                flow = self._drawn_flow(site := self.carried.site(draw), draw, head)
            except InputError:
                continue
            self._changes.add(draw, site, *flow)
            if self.traced:
                self.traced.add(site, *flow)
            change = flow[1] - head
            squares += np.square([change, heads[draw] - earlier.head - change])
            solved += 1
            progress.advance(draw - mine.start + 1, len(mine))
        squares, solved = teams.summed(squares), float(teams.summed(np.array([solved]))[0])
        failed = len(heads) - round(solved)
        is_too_many = failed > MOST_FAILURES * len(heads)
        if failed:
            self.warnings.append(
                f"{failed} of {len(heads)} realisations have no steady water table under this "
                "case, so the aquifer may not bear it. "
                + (
                    "The forecast has no standard deviations, since they would be too small."
                    if is_too_many
                    else "The standard deviations leave them out."
                )
            )
        if is_too_many:
            self._solved, self.traced = 0, None
            return {}
        self._solved -= failed
        return dict(zip(("head_sd", "drawdown_sd"), np.sqrt(squares / solved), strict=True))
