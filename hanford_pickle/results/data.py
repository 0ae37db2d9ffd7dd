"""The outcome of an estimate or a flow solve, as plain arrays."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.errors import InputError
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.results import stacks, vtu
from hanford_pickle.results.barriers import barriers_in
from hanford_pickle.results.folder import FURTHER_TABLES
from hanford_pickle.version import __version__

if TYPE_CHECKING:
    import pyvista
    from mpi4py.MPI import Intracomm

FORMAT = 1
# The arrays of the realisations that have no column for each cell.
BY_EDGE = ("inflow", "boundary_head")
NOT_BY_CELL = (
    *(*BY_EDGE, "head_rmse", "factors", "source_inflow"),
    *("well_losses", "casing_radius", "resistance", "second_storativity", "recharge_corrections"),
)

_LEADING = ("log_transmissivity", "transmissivity", "head", "log_transmissivity_sd", "head_sd")


@dataclass(eq=False, repr=False)
class ResultData:
    """Fields, tables and a summary. Every rank holds all of it, in the order of the input mesh.

    Attributes:
        mesh: The mesh that was solved, after any refinement. It has one layer after another.
        fields: One value a cell under each name; always ``log_transmissivity`` and ``head``.
        wells: The columns of ``wells.csv``, one row an observation.
        boundary: The columns of ``boundary.csv``, one row a boundary edge with a condition.
        summary: The content of ``summary.json``.
        refine: How many times the input mesh was split to give ``mesh``.
        sources: The columns of ``sources.csv``: pumping, leakage, fixed-head cells and drains.
        transient: The columns of ``transient.csv``, if the case has a ``[transient]``.
        history: The columns of ``history.csv``, if the case has a ``[history]``.
        capture: The columns of ``capture.csv``, if the case has ``[paths]``.
        paths: The points of the lines in ``paths.vtp``, one row a point, if it has ``starts``.
        realisations: Posterior fields with their flow solutions, one row a draw.
        model: Writes ``model.npz`` at the path given. Collective.
        comm: The ranks that hold this result.
    """

    mesh: Mesh
    fields: dict[str, Floats]
    wells: Columns
    boundary: Columns
    summary: dict[str, Any]
    refine: int = 0
    sources: Columns = field(default_factory=dict)
    realisations: Columns | None = None
    model: Callable[[Path], None] | None = None
    comm: Intracomm | None = None
    transient: Columns = field(default_factory=dict)
    capture: Columns = field(default_factory=dict)
    paths: Columns = field(default_factory=dict)
    history: Columns = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.summary = {"format": FORMAT, "version": __version__, **self.summary}
        self.summary["refine"] = self.refine

    def __getstate__(self) -> dict[str, Any]:
        """A trained model travels as its file's bytes, but not if it is split among ranks."""
        model = None
        if self.model is not None and (self.comm is None or self.comm.size == 1):
            with TemporaryDirectory() as folder:
                self.model(path := Path(folder, "model.npz"))
                model = partial(Path.write_bytes, data=path.read_bytes())
        return vars(self) | {"model": model, "comm": None}

    def __repr__(self) -> str:
        method, names = self.summary.get("method"), ", ".join(self.fields)
        return f"<Result of {method} on {len(self.mesh):,} cells: {names}>"

    @property
    def log_transmissivity(self) -> Floats:
        """The natural logarithm of transmissivity."""
        return self.fields["log_transmissivity"]

    @property
    def transmissivity(self) -> Floats:
        return np.exp(self.log_transmissivity)

    @property
    def head(self) -> Floats:
        """Heads from a true flow solve with ``transmissivity``, so they conserve water."""
        return self.fields["head"]

    @property
    def log_transmissivity_sd(self) -> Floats | None:
        return self.fields.get("log_transmissivity_sd")

    @property
    def head_sd(self) -> Floats | None:
        return self.fields.get("head_sd")

    @property
    def head_expansion(self) -> Floats | None:
        """PICKLE's own heads, which satisfy the flow equation only approximately."""
        return self.fields.get("head_expansion")

    @property
    def layers(self) -> tuple[str, ...]:
        """The names of the layers from the top down, if there are several."""
        return self.mesh.stack.names if self.mesh.stack else ()

    def in_layer(self, layer: str | int) -> Self:
        """One layer as a result of its own, with the rows of the tables that belong to it.

        Args:
            layer: Its name, or its number from 1.
        """
        numbers = {name: k for k, name in enumerate(self.layers, 1)}
        number = numbers.get(layer, 0) if isinstance(layer, str) else layer
        if number not in range(1, max(len(numbers), 1) + 1):
            known = "".join(f", or {name!r}" for name in numbers)
            remedy = f"Give a number from 1 to {max(len(numbers), 1)}{known}"
            raise InputError("in_layer", f"the result has no layer {layer!r}", remedy)
        if (stack := self.mesh.stack) is None:
            return self
        run, one = stack.runs[number - 1], copy(self)
        one.mesh = stacks.unstacked(self.mesh.take(np.r_[run]))
        # A layer has no field that is empty in all its cells, such as that of a bed above the top.
        one.fields = {k: v[run] for k, v in self.fields.items() if not np.isnan(v[run]).all()}
        for name in ("wells", "boundary", "sources"):
            if table := getattr(self, name):
                rows = stacks.is_open_to(table, number)
                if "cell" in table:
                    cells = stack.cells_at(number - 1, stack.plan[table["cell"]])
                    table, rows = table | {"cell": cells - run.start}, rows & (cells != NONE)
                setattr(one, name, {key: column[rows] for key, column in table.items()})
        for name in ("capture", "paths"):
            if table := getattr(self, name):
                rows = stack.layer[table["cell"]] == number - 1
                table = table | {"cell": table["cell"] - run.start}
                setattr(one, name, {key: column[rows] for key, column in table.items()})
        columns = dict.fromkeys(BY_EDGE, stacks.is_open_to(self.boundary, number))
        one.realisations = self.realisations and {
            name: rows[..., columns.get(name, slice(None)) if name in NOT_BY_CELL else run]
            for name, rows in self.realisations.items()
        }
        own = dict(self.summary["layers"][number - 1])
        own["layer"] = own.pop("name")
        one.summary = {k: v for k, v in self.summary.items() if k not in ("layers", "barriers")}
        one.summary |= own | barriers_in(self.summary, number)
        return one

    @property
    def further_tables(self) -> dict[str, Columns]:
        """Those of ``transient``, ``history`` and ``capture`` that it has, by their files."""
        return {name: own for name, key in FURTHER_TABLES.items() if (own := getattr(self, key))}

    def capture_map(self, name: str, time: float = np.nan) -> Floats:
        """The probability that each cell's water reaches a well, reach or boundary.

        Args:
            time: One of the ``times`` of the case's ``[paths]``; by default for ever.
        """
        paths, table = self.summary.get("paths", {"outlets": [], "times": []}), self.capture
        names = [outlet["name"] for outlet in paths["outlets"]]
        if name not in names or not (np.isnan(time) or time in paths["times"]):
            remedy = f"Give one of {names[:20]}, and no time or one of {paths['times']}"
            raise InputError("capture_map", f"the result has no such zone of {name!r}", remedy)
        is_then = np.isnan(table["time"]) if np.isnan(time) else table["time"] == time
        rows = is_then & (table["name"] == name)
        return np.bincount(table["cell"][rows], table["probability"][rows], len(self.mesh)) * 1.0

    @property
    def objections(self) -> list[str]:
        """Why the result is not to be used, in sentences; none if it is sound."""
        found = list(self.summary.get("contradictions", []))
        if not found and not self.summary.get("trusted", True):
            found.append("The model contradicts its data.")
        if not self.summary.get("converged", True):
            found.append("The estimate did not converge.")
        return found

    def require_usable(self, place: object) -> None:
        """Raise an ``InputError`` for ``place`` if there are any `objections`."""
        if objections := self.objections:
            raise InputError(
                place,
                f"this result is not to be used. {' '.join(objections)}",
                "Mend the case and estimate again, or pass --force (force=True in Python)",
            )

    def coarsen(self) -> dict[str, Floats]:
        """The fields on the input mesh, as area-weighted means of each cell's children.

        Transmissivity is the geometric mean. The mean of a standard deviation is an upper
        bound on the standard deviation of the mean.
        """
        from hanford_pickle.site.refine import coarsen

        return with_transmissivity(
            {name: coarsen(self.mesh, values, self.refine) for name, values in self.fields.items()}
        )

    def to_pyvista(self) -> pyvista.UnstructuredGrid:
        """The mesh with a copy of every field as cell data.

        Layers are a solid if all their elevations are known, and else sheets one below another.
        """
        grid = vtu.to_pyvista(self.mesh, with_transmissivity(self.fields))
        grid.set_active_scalars("log_transmissivity")
        return grid


def with_transmissivity(fields: dict[str, Floats]) -> dict[str, Floats]:
    """The fields and ``transmissivity``, in the order in which files list them."""
    fields = {**fields, "transmissivity": np.exp(fields["log_transmissivity"])}
    return {name: fields[name] for name in _LEADING if name in fields} | fields


def gather_cells(result: ResultData) -> tuple[dict[str, Floats], Columns | None]:
    """For rank 0, the fields and the realisations in all cells, without bores and lakes.

    Within a command, a large mesh and its result are split. This is then collective.
    """

    def gathered(values: Floats) -> Floats:
        return result.mesh.gather(values)[: stacks.cell_count(result.mesh)]

    drawn = result.realisations and {
        name: rows if name in NOT_BY_CELL else np.ascontiguousarray(gathered(rows.T).T)
        for name, rows in result.realisations.items()
    }
    return {name: gathered(values) for name, values in result.fields.items()}, drawn
