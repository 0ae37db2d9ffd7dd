"""Carrying the inputs that a result estimated over to another case on its mesh.

An input is carried where the case gives the value that the result's own case gave. Where it gives
another, that is the change which the user asks about.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.flow.discretisation.uncertain import (
    OWN_FACTORS,
    Multiplier,
    multiplied,
    multipliers,
)
from hanford_pickle.inputs.origin import counted
from hanford_pickle.model.unknowns.recharge_pattern import RECHARGE
from hanford_pickle.results.data import ResultData
from hanford_pickle.site.locate import nearest_boundary_edges
from hanford_pickle.site.mesh import NONE
from hanford_pickle.site.model import KNOWN, Site
from hanford_pickle.site.settings import Uncertain


class Carried:
    """The estimated inputs of ``earlier`` that hold for ``site``.

    Args:
        survey: The name of the survey that ``site`` is. It gets the estimates of its namesake.
        top: What was carried to the top of the same case, for a survey.

    Attributes:
        factors: The rows of the result's ``factors`` that are carried.
        warnings: Which estimates the case overrules.
    """

    def __init__(
        self, site: Site, earlier: ResultData, survey: str = "", top: "Carried | None" = None
    ) -> None:
        self._site, self._earlier, self._survey, self._top = site, earlier, survey, top
        self._table = _boundary_table(earlier, survey)
        self.warnings: list[str] = []
        self._match_edges()
        self._match_factors()

    def site(self, draw: int | None = None) -> Site:
        """With the estimates, or with their values in one realisation."""
        table, factors = self._table, self._earlier.summary.get("factors", [])
        head, inflow = table["head"], table["inflow"]
        values = np.array([factor["value"] for factor in factors])
        pattern = self._earlier.fields.get("recharge_factor")
        if draw is not None and (drawn := self._earlier.realisations):
            pattern = np.exp(drawn[RECHARGE][draw]) if RECHARGE in drawn else pattern
            inflow = drawn["inflow"][draw]
            head = drawn["boundary_head"][draw] if "boundary_head" in drawn else head
            values = drawn["factors"][draw] if "factors" in drawn else values
        given = self._site.boundary
        boundary = replace(
            given,
            head=np.where(given.has_head, self._onto_edges(head, given.head), np.nan),
            inflow=np.where(given.has_head, 0.0, self._onto_edges(inflow, given.inflow)),
        )
        site = replace(self._site, boundary=boundary)
        site = multiplied(site, list(self._multipliers.values()), values[list(self._multipliers)])
        return site if pattern is None else replace(site, recharge=site.recharge * pattern)

    def boundary_columns(self) -> Columns:
        """The result's record of the edges that are carried."""
        table, none = self._table, np.full(len(self._rows), np.nan)
        names = [name for name in ("inflow_sd", "head_sd", "given") if name in table]
        return {name: self._onto_edges(table[name], none) for name in names}

    def _onto_edges(self, by_row: Floats, otherwise: Floats) -> Floats:
        return np.where(self._rows == NONE, otherwise, np.append(by_row, np.nan)[self._rows])

    def _match_edges(self) -> None:
        mesh, boundary, table = self._site.mesh, self._site.boundary, self._table
        row_of_edge = np.full(len(mesh.edges), NONE)
        if count := len(table["x"]):
            edges = nearest_boundary_edges(mesh, np.column_stack([table["x"], table["y"]]))[0]
            row_of_edge[edges] = np.arange(count)
        self._rows = row_of_edge[boundary.edges]
        none = np.full(len(self._rows), np.nan)
        is_alike = self._onto_edges(table["kind"] == "head", none) == boundary.has_head
        if "given" in table:
            before = self._onto_edges(table["given"], none)
            now = np.where(boundary.has_head, boundary.head, boundary.inflow)
            was_estimated, is_same = np.isfinite(before), np.isclose(now, before, rtol=1e-9, atol=0)
            for stretch in boundary.stretches:
                is_same[stretch.rows] |= stretch.is_unmeasured
        else:  # An older result has no record of its priors, so an sd is the case's only sign.
            was_estimated = np.full(len(self._rows), self._earlier.summary["method"] != "solve")
            was_estimated &= boundary.unknown != KNOWN
            is_same = was_estimated
        is_carried = was_estimated & is_alike & is_same
        self._rows = np.where(is_carried, self._rows, NONE)
        if overruled := int(np.count_nonzero(was_estimated & ~is_carried)):
            self.warnings.append(
                f"The case gives other values on {counted(overruled, 'boundary edge')} whose head "
                "or inflow the result estimated. They are taken as given, in place of the "
                "estimates in the result's boundary.csv."
            )

    def _match_factors(self) -> None:
        site, sources = self._site, self._earlier.sources
        everything = Uncertain(recharge=1.0, conductance=1.0, pumping=1.0, barriers=1.0)
        open_ones = multipliers(replace(site, uncertain=everything))
        pumped = iter(sources["cell"][sources["kind"] == "pumping"] if sources else ())
        self._multipliers: dict[int, Multiplier] = {}
        self.factors: list[dict[str, Any]] = []
        for number, factor in enumerate(self._earlier.summary.get("factors", [])):
            is_own = factor["kind"] in OWN_FACTORS
            if is_own and factor.get("survey", "") != self._survey:
                continue
            alike = [one for one in open_ones if one.kind == factor["kind"]]
            if factor["kind"] == "pumping" and not self._survey:
                cell = next(pumped, NONE)  # Unnamed pumps are numbered, and may have moved up.
                cells = site.mesh.numbers_of(site.pumping.cells)
                alike = [one for one in alike if cells[one.rows[0]] == cell]
            else:
                alike = [one for one in alike if one.name == factor["name"]]
            same = [one for one in alike if np.isclose(one.given, factor["given"], 1e-9, 0)]
            if not is_own and self._top and factor in self._top.factors:
                same = alike  # One factor holds for all surveys, whatever each gives.
            if same:
                self._multipliers[number] = same[0]
                self.factors.append(factor)
                open_ones.remove(same[0])
            elif alike:
                what = f"{factor['kind']} of {factor['name']}" if factor["name"] else factor["kind"]
                self.warnings.append(
                    f"The case gives another {what}, which is taken as given. The result "
                    f"found {factor['value']:.3g} times what its own case gave; if the new value "
                    "is a guess of the same kind, multiply it by that."
                )


def _boundary_table(result: ResultData, survey: str) -> Columns:
    """The top's edges are in a file. A survey's are in the summary, if any were estimated."""
    if not survey:
        return result.boundary
    rows = [row for row in result.summary.get("surveys", []) if row["name"] == survey]
    none: dict[str, list] = {name: [] for name in ("x", "y", "kind", "head", "inflow", "given")}
    table = rows[0].get("boundary", none) if rows else none
    return {name: np.array(table[name], str if name == "kind" else float) for name in table}
