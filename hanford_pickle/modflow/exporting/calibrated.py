"""All the changes that put an estimate into its model."""

from math import prod

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.blocks import Line
from hanford_pickle.modflow.copying import Simulation
from hanford_pickle.modflow.exporting import added_packages as added
from hanford_pickle.modflow.exporting import properties
from hanford_pickle.modflow.exporting.edits import Edits
from hanford_pickle.modflow.exporting.matching import entries
from hanford_pickle.modflow.exporting.on_grid import OnGrid
from hanford_pickle.modflow.exporting.stresses import Factors, node_at, scale_lakes, scale_package
from hanford_pickle.modflow.solving import Solution


class Calibrated:
    """The edits of a plain copy of the model.

    Args:
        solution: MODFLOW's of the model as it was.
        changes: What is added to ln K and to ln K33 of each cell, beyond the estimate.

    Attributes:
        missing: What of the estimate the edits leave out, in sentences.
    """

    def __init__(
        self, copy: Simulation, estimate: OnGrid, solution: Solution, changes: Floats
    ) -> None:
        self._estimate, self._solution = estimate, solution
        self._model = copy.flow_model(solution.model.name)
        self.edits = edits = Edits(copy.folder, solution.shape)
        self.notes: list[str] = []
        self.missing: list[str] = []
        packages, fields = self._model.packages, estimate.result.fields

        before = properties.rock_of(solution)
        after, beds = properties.set_conductivity(edits, packages["NPF"], estimate, before, changes)
        self._set_barriers(beds)
        storativity = fields.get("history_storativity", fields.get("storativity"))
        if storativity is not None and "STO" in packages:
            properties.set_storage(edits, packages["STO"], estimate, solution, storativity)
        self._set_start()

        factors = Factors(estimate, prod(solution.shape))
        for key, package in packages.items():
            name = solution.model.packages[key].path.name  # The copy may have renamed the file.
            if package.kind == "LAK":
                scale_lakes(edits, package, name, factors, before, after)
            else:
                cells = solution.user_nodes[entries(solution, key, "SIMVALS")[0]]
                scale_package(edits, package, name, factors, cells)
        if unused := listing(list(dict.fromkeys(factors.unused()))):
            self.missing.append(f"the estimate changes {unused}, which the model does not have.")
        for name, rows in added.added_packages(estimate):
            if rows:
                self._add_package(name, added.package_text(rows))
        if np.any(estimate.hydrographs.get("corrections", 0)):
            self._add_recharge_series(factors)

    def _add_package(self, name: str, text: str) -> None:
        """It comes last, so that MODFLOW's names for the other packages stay as they are."""
        line = f"{name[-3:].upper()}6 {self.edits.add_file(self._free_name(name), text)}"
        self.edits.add(self._model.file, "PACKAGES", [line])

    def _free_name(self, name: str) -> str:
        """A model that is itself an export may have a package of this name."""
        taken = {package.path.stem for package in self._model.packages.values()}
        return self._free_name(f"more_{name}") if name.rpartition(".")[0] in taken else name

    def _set_start(self) -> None:
        """A history with no steady period starts from these heads.

        So does the solver, and without NEWTON a cell that it dries on the way stays dry.
        """
        estimate, solution, packages = self._estimate, self._solution, self._model.packages
        may_dry = solution["NPF/ICELLTYPE"].any() and not solution["NPF/INEWTON"][0]
        if estimate.stored.period > 1 or not (
            may_dry if solution.is_steady else estimate.hydrographs
        ):
            return
        if "THICKSTRT" not in packages["NPF"].options:
            properties.set_start(self.edits, packages["IC"], estimate, solution)
        elif not solution.is_steady:
            self.notes.append(
                "Warning: the estimate's history begins in its steady state. The copy keeps the "
                "model's starting heads, since THICKSTRT takes the thickness from them."
            )

    def _set_barriers(self, beds: list[str]) -> None:
        """The estimate's take the place of those that the case stands for, in its period."""
        estimate, shape = self._estimate, self.edits.shape
        rows, stored = beds + added.barrier_rows(estimate), estimate.stored
        if beds:
            self.notes.append(
                "No K33 gives the estimated leakance of all the beds in some columns of cells, so "
                f"the HFB package has a factor for {counted(len(beds), 'pair')} of cells between "
                "layers. That needs MODFLOW 6.7 or later."
            )
        if (package := self._model.packages.get("HFB")) is None:
            if rows:
                self._add_package("barriers.hfb", added.package_text(rows, "MAXHFB"))
            return
        is_in = estimate.cells != NONE
        stacks = dict(zip(stored.nodes[is_in].tolist(), np.nonzero(is_in)[1], strict=True))

        def is_in_case(line: Line) -> bool:
            """A leakance has the barriers between layers. No case has a factor above 1."""
            one, other = (stacks.get(node_at(line, at, shape)) for at in (0, len(shape)))
            if one is None or other is None:
                return False
            return (
                bool(estimate.result.layers) if one == other else line.number(2 * len(shape)) >= -1
            )

        blocks = package.blocks("PERIOD")
        if in_effect := [block for block in blocks if block.begin.integer(2) <= stored.period]:
            rows += [one.text for one in package.contents(in_effect[-1]) if not is_in_case(one)]
            self.edits.fill(in_effect[-1], rows)
        elif rows:
            self.missing.append(f"{package.path.name} has no block for the estimate's barriers.")
        if len(blocks) > 1:
            self.notes.append(
                f"Warning: the other PERIOD blocks of {package.path.name} are unchanged."
            )
        for line in package.lines("DIMENSIONS"):
            self.edits.replace(line, f"MAXHFB {max(line.integer(1, least=0), len(rows))}")

    def _add_recharge_series(self, factors: Factors) -> None:
        solution, rates = self._solution, np.zeros(prod(self._solution.shape) + 1)
        for name, package in solution.model.packages.items():
            if package.kind in ("RCH", "UZF"):
                nodes, flows = entries(solution, name, "SIMVALS")
                cells = solution.user_nodes[nodes]
                scaled = flows / solution["DIS/AREA"][nodes] * factors.of("recharge", (), cells)
                np.add.at(rates, cells, scaled)
        steady, end = rates[self._estimate.stored.nodes].sum(axis=0), solution.arrays["TDIS/PERLEN"]
        rows, series = added.recharge_series(self._estimate, steady, end.sum())
        file = self.edits.add_file(self._free_name("recharge_series.ts"), series)
        options = ["AUXILIARY series", "AUXMULTNAME series", f"TS6 FILEIN {file}"]
        self._add_package("recharge_series.rch", added.package_text(rows, options=options))
