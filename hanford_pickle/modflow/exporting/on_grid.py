"""A result on the grid of the model that its case came from."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.unconfined import FILM
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.exporting.stored_import import StoredImport
from hanford_pickle.results.data import NOT_BY_CELL
from hanford_pickle.site.refine import coarsen
from hanford_pickle.workflow.result import Result

CORRECTION = "correction"  # The name of the wells by which an import nears MODFLOW's equations.


@dataclass(frozen=True, eq=False)
class OnGrid:
    """Its arrays have a row for each layer of the model and a column for each stack.

    Attributes:
        cells: The case's cell, before any refinement, that stands for each; or ``NONE``.
    """

    result: Result
    stored: StoredImport
    cells: Ints

    def spread(self, values: Floats) -> Floats:
        """The means of a field of the result, with NaN in the cells that the case lacks."""
        return np.append(coarsen(self.result.mesh, values, self.result.refine), np.nan)[self.cells]

    def field(self, name: str) -> Floats:
        return self.spread(self.result.fields[name])

    def summed(self, values: Floats | Mask) -> Floats:
        """The sum over all the model's cells that are one cell of the case."""
        return np.bincount(self.cells.ravel() + 1, np.nan_to_num(values).ravel())[self.cells + 1]

    @cached_property
    def head(self) -> Floats:
        return self.field("head")

    @cached_property
    def is_wet(self) -> Mask:
        return (self.head - self.stored.bottom > FILM) & (self.stored.height > 0)

    @cached_property
    def conductivity(self) -> Floats:
        """The K that gives the result's T at its heads. Summed layers keep their ratios."""
        own, has_water = self.stored.conductivity, self.summed(self.is_wet) > 0
        transmissivity = self.summed(own * self.stored.thickness(self.head))
        wanted = np.exp(self.field("log_transmissivity"))
        return own * np.divide(wanted, transmissivity, out=np.ones(own.shape), where=has_water)

    @property
    def factors(self) -> list[dict[str, Any]]:
        """The estimated factors on the inputs of the case's main state."""
        return [one for one in self.result.summary.get("factors", []) if not one.get("survey")]

    @cached_property
    def recharge_pattern(self) -> Floats:
        """The estimated factor of each stack, beside any that holds everywhere."""
        if "recharge_factor" not in self.result.fields:
            return np.ones(self.cells.shape[1])
        highest = (self.cells != NONE).argmax(axis=0)[None]
        factors = np.take_along_axis(self.field("recharge_factor"), highest, axis=0)[0]
        return np.nan_to_num(factors, nan=1.0)

    @property
    def hydrographs(self) -> dict[str, Any]:
        """What the summary says of a history, if that is the one of the model's own periods."""
        return self.result.summary.get("hydrographs", {}) if self.stored.last_period else {}

    def nodes_of(self, cells: Ints) -> Ints:
        """The model's cell, as a node, in which the water of each of the result's cells enters."""
        order = np.argsort(~self.is_wet.ravel(), kind="stable")  # The highest wet one first.
        known, firsts = np.unique(self.cells.ravel()[order], return_index=True)
        return self.stored.nodes.ravel()[order[firsts[known != NONE]]][
            cells // 4**self.result.refine
        ]

    def layers(self) -> Iterator[tuple[Result, int]]:
        """Each layer as a result of its own, with the number of its first cell in the whole."""
        if not (stack := self.result.mesh.stack):
            yield self.result, 0
            return
        for number, run in enumerate(stack.runs, 1):
            yield self.result.in_layer(number), run.start

    def realisations(self) -> Iterator["OnGrid"]:
        """Each realisation, as if it were the estimate."""
        result, drawn = self.result, self.result.realisations or {}
        for number in range(len(drawn["head"])):
            one = {name: rows[number] for name, rows in drawn.items()}
            fields = result.fields | {name: one[name] for name in one if name not in NOT_BY_CELL}
            for name in ("recharge_factor", "storativity", "history_storativity"):
                if f"log_{name}" in one:
                    fields[name] = np.exp(one[f"log_{name}"])
            rows = zip(result.summary.get("factors", []), one.get("factors", []), strict=False)
            summary: dict[str, Any] = result.summary | {
                "factors": [row | {"value": new} for row, new in rows]
            }
            summary["barriers"] = _barriers_with(result.summary, summary["factors"])
            if "recharge_corrections" in one:
                corrections = {"corrections": one["recharge_corrections"]}
                summary["hydrographs"] = summary["hydrographs"] | corrections
            boundary = result.boundary | {"inflow": one["inflow"]}
            boundary["head"] = one.get("boundary_head", boundary["head"])
            alone = replace(
                result, fields=fields, summary=summary, boundary=boundary, realisations=None
            )
            yield replace(self, result=alone)

    def dry_stacks(self) -> Iterator[str]:
        if len(dry := np.flatnonzero(~self.is_wet.any(axis=0)[self.stored.stacks])):
            yield (
                f"the result's head is below the bottom of {counted(len(dry), 'cell')} "
                f"({listing(dry.tolist())}). They keep the model's K, and MODFLOW's heads will "
                "differ."
            )


def put_on_grid(result: Result, stored: StoredImport, place: str | Path) -> OnGrid:
    """Raises an ``InputError`` for ``place`` unless the result is one of that import's case."""
    layers, stacks = np.nonzero(stored.case_layers != NONE)
    keys = stored.case_layers[layers, stacks] * stored.height.shape[1] + stacks
    cells = np.full(stored.height.shape, NONE)
    cells[layers, stacks] = np.unique(keys, return_inverse=True)[1]
    on_grid, mesh = OnGrid(result, stored, cells), result.mesh
    tolerance = 1e-3 * np.sqrt(mesh.areas.min())
    if len(mesh) != (cells.max() + 1) * 4**result.refine or any(
        np.nanmax(abs(on_grid.spread(own) - stored.table[axis])) > tolerance
        for axis, own in zip("xy", mesh.centroids.T, strict=True)
    ):
        cause = f"its cells are not those of the model imported into {stored.folder}"
        raise InputError(place, cause, "Give the result of a run on that case")

    # Another unit of length would already have moved the cells.
    own = result.summary.get("units", {}).get("time")
    theirs = re.search(r"in the model's units \(.*(second|minute|hour|day|year)s\)", stored.remarks)
    if own and theirs and own != theirs[1]:
        cause = f"its unit of time is the {own}, and that of the model is the {theirs[1]}"
        raise InputError(place, cause, f'Estimate again with units.time = "{theirs[1]}"')
    return on_grid


def _barriers_with(summary: dict[str, Any], factors: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The summary's barriers, with these factors in place of the estimated ones."""
    pairs = zip(summary.get("factors", []), factors, strict=False)
    ratios = {a["name"]: b["value"] / a["value"] for a, b in pairs if a["kind"] == "barriers"}
    return [
        row | {"conductances": np.multiply(row["conductances"], ratios.get(row["name"], 1.0))}
        for row in summary.get("barriers", [])
    ]
