"""The files of the case that stands for a model, and the heads that this case has."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.cases.writing import write_case
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM
from hanford_pickle.flow.solvers.newton import Outcome
from hanford_pickle.flow.solvers.water_table import find_water_table, unconfined_flow
from hanford_pickle.inputs.case import load_case
from hanford_pickle.inputs.layers import MAX_LAYERS
from hanford_pickle.inputs.meshes.soundness import looks_like_degrees
from hanford_pickle.mesh.locate import components
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.aquifer import Aquifer
from hanford_pickle.modflow.barriers import barrier_resistances, barrier_table, describe_barriers
from hanford_pickle.modflow.cells import Cells
from hanford_pickle.modflow.grid import create_grid
from hanford_pickle.modflow.solving import Solution
from hanford_pickle.modflow.stresses import Stress, read_stresses
from hanford_pickle.modflow.tables import create_tables, place_stresses, spelled_out, table_keys
from hanford_pickle.site.site import Site

LAYER_FILE, REFERENCE_FILE = "layer.csv", "reference.csv"


@dataclass(frozen=True, eq=False)
class Draft:
    """A case as it would be written."""

    cells: Cells
    stresses: list[Stress]
    barriers: Columns
    further_keys: dict[str, Any] = field(default_factory=dict)
    further_files: dict[str, Columns] = field(default_factory=dict)

    def contents(self, head: Floats) -> tuple[dict[str, Any], dict[str, Columns]]:
        """The keys and the tables of the case, with the transmissivity at these heads."""
        cells, solution = self.cells, self.cells.aquifer.solution
        tables = create_tables(self.stresses, cells) | (
            {"barriers": self.barriers} if self.barriers else {}
        )
        keys: dict[str, Any] = ({"units": solution.units} if solution.units else {}) | table_keys(
            tables
        )
        files = {f"{key}.csv": columns for key, columns in tables.items()} | self.further_files
        if looks_like_degrees(cells.plan):  # MODFLOW's coordinates are always lengths.
            keys["crs"] = "local"
        everywhere = np.arange(len(cells))
        field: Columns = {"transmissivity": cells.conductivity * cells.thickness(head)}
        field["conductivity"] = cells.conductivity
        files[REFERENCE_FILE] = {"cell": everywhere, **cells.places(everywhere), **field}
        keys["reference"] = spelled_out(REFERENCE_FILE, files[REFERENCE_FILE])
        if not cells.has_entries:
            levels = {"bottom": cells.levels[0], "top": cells.levels.sum(axis=0)}
            levels["top"] = np.where(cells.converts, cells.top, levels["top"])
            files[LAYER_FILE] = cells.by_plan(0, levels)
            keys |= dict.fromkeys(levels, spelled_out(LAYER_FILE, levels))
            guess = _guess(REFERENCE_FILE, files[REFERENCE_FILE], bool(cells.converts.any()))
            return keys | {"prior": {"guess": guess}} | self.further_keys, files
        keys["layer"] = []
        for layer, number in enumerate(cells.model_layers + 1):
            maps = {"top": cells.top, "bottom": cells.bottom}
            maps |= {"storativity": cells.storativity} if cells.has_storage else {}
            maps |= {"leakance": cells.leakance} if layer else {}
            files[file := f"layer_{number}.csv"] = table = cells.by_plan(layer, maps | field)
            entry: dict[str, Any] = {"name": f"layer {number}"}
            entry |= {name: spelled_out(file, {name: table[name]}) for name in maps}
            if not cells.converts[cells.layer == layer].any():
                entry["confined"] = True
            guess = _guess(file, table, "confined" not in entry)
            keys["layer"].append(entry | {"prior": {"guess": guess}})
        return keys | self.further_keys, files

    @cached_property
    def site(self) -> Site:
        """The case as any command reads it from its files."""
        keys, files = self.contents(self.cells.head)
        with TemporaryDirectory(prefix="hanford-pickle-") as folder:
            try:
                site = load_case(write_case(folder, keys, self.cells.plan, files)).site
            except InputError as error:
                place = error.place.replace(folder, "").lstrip("/")
                cause = f"it gives no sound case ({place}: {error.cause})"
                raise InputError(
                    self.cells.aquifer.solution.model.file.path, cause, error.remedy
                ) from None
        bottom = self._with_nodes(site, self.cells.levels[0], CONFINED_BOTTOM)
        return replace(
            site, bottom=bottom, top=bottom + self._with_nodes(site, self.cells.levels[1], 1)
        )

    @cached_property
    def outcome(self) -> Outcome:
        """What ``solve --conductivity`` will find."""
        conductivity = self._with_nodes(self.site, self.cells.conductivity, 1)
        return find_water_table(Discretisation(self.site), self.site, conductivity)

    @property
    def head(self) -> Floats:
        return self.outcome.head[: len(self.cells)]

    def imbalance(self) -> Floats:
        """What each cell would lose in the case, if it had MODFLOW's heads."""
        site, size = self.site, len(self.cells)
        flow = unconfined_flow(
            Discretisation(site), site, self._with_nodes(site, self.cells.conductivity, 1)
        )
        head = self._with_nodes(site, self.cells.head, 0)
        # Bores and lakes are linked only to cells, so one step gives them their own balance.
        balance = flow.linearise(head, np.zeros(len(head)))
        head[size:] -= balance.residual[size:] / balance.jacobian[size : len(head)]
        return flow.linearise(head, np.zeros(len(head))).residual[:size]

    @staticmethod
    def _with_nodes(site: Site, values: Floats, filler: float) -> Floats:
        return np.append(values, np.full(len(site.mesh) - len(values), filler))


def create_draft(solution: Solution, simplify: bool, has_storage: bool, notes: list[str]) -> Draft:
    """The case on the cells that are wet at MODFLOW's heads, and are held at a level."""
    aquifer = Aquifer(grid := create_grid(solution))
    if not aquifer.is_wet.any():
        raise InputError(grid.path, "every active cell is dry", "Check the heads and the bottom")
    if len(dry := np.flatnonzero(~aquifer.is_wet)):
        notes.append(f"Cells that are dry or pinched out are left out: {grid.name(dry)}.")
    stresses = read_stresses(aquifer)
    if len(adrift := np.flatnonzero(is_adrift := _is_adrift(aquifer, stresses))):
        notes.append(
            f"Cells that are cut off from every given head are left out: {grid.name(adrift)}."
        )
        aquifer = aquifer.without(is_adrift)
    layers, stacks = (np.unique(places) for places in grid.places[:, aquifer.is_kept])
    if len(layers) > MAX_LAYERS and not simplify:
        cause = f"it has {len(layers)} wet layers, and a case may have {MAX_LAYERS}"
        raise InputError(grid.path, cause, "Join some in the model, or sum all with --simplify")
    cells = Cells(
        aquifer, grid.create_mesh(stacks, notes), stacks, simplify and len(layers) > 1, has_storage
    )
    if (cells.total(aquifer.status < 0) > 0).all():
        cause = "nothing is left to estimate: every cell of the case would have a fixed head"
        remedy = (
            "Keep the layers, without --simplify"
            if cells.is_summed
            else "Keep CHD for the boundaries"
        )
        raise InputError(solution.model.file.path, cause, remedy)
    barriers = barrier_table(cells)
    notes += describe_barriers(aquifer, barriers)
    return Draft(cells, place_stresses(stresses, cells, notes, cells.head), barriers)


def _is_adrift(aquifer: Aquifer, stresses: list[Stress]) -> np.ndarray:
    """Whether no water can pass between a wet node and a head that is given."""
    connections, anchors = aquifer.grid.connections, [np.flatnonzero(aquifer.status < 0)]
    for stress in (one for one in stresses if one.key in ("leakage", "drains")):
        follows = np.isnan(stress.columns["bottom"]) if stress.key == "leakage" else False
        anchors.append(
            stress.nodes[((stress.flows != 0) | follows) & (stress.columns["conductance"] > 0)]
        )
    held = aquifer.acting[np.concatenate(anchors)]
    if not len(held := held[held != NONE]):
        cause = "no CHD, RIV, GHB, DRN, EVT or SFR cell holds the level of the head"
        raise InputError(
            aquifer.solution.model.file.path, cause, "A steady state needs one: add it"
        )
    is_open = aquifer.is_wet[connections.ends].all(axis=1) & np.isfinite(
        barrier_resistances(aquifer)
    )
    is_open |= connections.is_vertical & (aquifer.status[connections.ends] != 0).all(axis=1)
    first, second = connections.ends[is_open].T
    parts = components(first, second, len(aquifer.top))
    return aquifer.is_wet & ~np.isin(parts, parts[held])


def _guess(file: str, table: Columns, has_water_table: bool) -> str | dict[str, Any]:
    """Under a water table it is of K, since T has the thickness at the model's own heads in it."""
    if not has_water_table:
        return spelled_out(file, {"transmissivity": table["transmissivity"]})
    return {"file": file, "of": "conductivity", "scale": 1}
