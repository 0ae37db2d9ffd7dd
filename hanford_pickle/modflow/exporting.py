"""Write an estimate as the conductivity array of the model that its case came from."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Mask
from hanford_pickle.cases.writing import CASE_FILE, MESH_FILE
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.unconfined import FILM
from hanford_pickle.inputs.meshes import read_mesh
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.added_packages import (
    BARRIERS,
    SEEPAGE,
    Cells,
    create_packages,
    is_our_package,
)
from hanford_pickle.modflow.cell_table import (
    CELLS_FILE,
    read_cell_table,
    read_full_heights,
    read_places,
)
from hanford_pickle.modflow.comparing import APPROXIMATED
from hanford_pickle.modflow.draft import CUT_OFF
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.replacing import check_replaceable
from hanford_pickle.results.staging import locked, staged
from hanford_pickle.site.refine import coarsen
from hanford_pickle.workflow.result import load_result


def export_modflow(
    result_dir: str | Path,
    case_dir: str | Path,
    output_file: str | Path,
    *,
    overwrite: bool = False,
    force: bool = False,
) -> list[str]:
    """Write the K that gives the result's T at the result's heads, for ``OPEN/CLOSE`` in NPF.

    Summed layers keep the ratio of their K. Inactive and dry cells keep their K. A refined
    result comes back by the geometric mean. Barriers and seepage are written beside the array, as
    an HFB and a DRN package.

    Args:
        result_dir: The output folder of a run on the imported case.
        case_dir: The folder that ``import_modflow`` wrote, or its case file.
        output_file: The array: a line for each row of a DIS grid or each cell of a DISV grid,
            one layer after another.
        overwrite: Whether an earlier export may be replaced.
        force: Export even if the result is not trusted, did not converge, or has inputs that the
            array does not carry.

    Returns:
        Lines that say how to use the file, and whether to trust it.

    Raises:
        InputError: The result is not one of that case or is not to be used, or the files cannot be
            written.
    """
    case_dir, output = Path(case_dir), Path(output_file)
    case_dir = case_dir.parent if case_dir.is_file() else case_dir
    table, layers = read_cell_table(case_dir / CELLS_FILE)
    result = load_result(result_dir)
    if not force:
        result.require_usable(result_dir)

    stacks = np.flatnonzero(table["cell"] != NONE)
    x, y, log_transmissivity, head = (
        coarsen(result.mesh, values, result.refine)
        for values in (
            *result.mesh.centroids.T,
            result.fields["log_transmissivity"],
            result.fields["head"],
        )
    )
    tolerance = 1e-3 * np.sqrt(result.mesh.areas.min())
    if (
        len(x) != len(stacks)
        or np.hypot(x - table["x"][stacks], y - table["y"][stacks]).max() > tolerance
    ):
        cause = f"its cells are not those of the model imported into {case_dir}"
        raise InputError(result_dir, cause, "Give the result of a run on that case")

    used = layers.take(stacks)
    is_wet = ((head - used.bottom > FILM) & (used.height > 0)).any(axis=0)
    factors = np.exp(log_transmissivity[is_wet]) / used.transmissivity(head).sum(axis=0)[is_wet]
    conductivity = layers.conductivity.copy()
    conductivity[:, stacks[is_wet]] *= np.where(used.height[:, is_wet] > 0, factors, 1)
    columns = int(table["column"].max()) if "column" in table else 1
    mesh = read_mesh(case_dir / MESH_FILE, []) if result.refine else result.mesh
    places, heights = read_places(table).T.astype(int), read_full_heights(table, layers)
    packages = create_packages(result, Cells(mesh, places[stacks], used, heights[:, stacks], head))
    added = {output.stem + package.ending: package for package in packages}
    case_file = case_dir / CASE_FILE  # Its opening comment says what the import did.
    remarks = case_file.read_text("utf-8", errors="replace") if case_file.is_file() else ""
    _require_models_time(result, remarks, result_dir)
    missing = [*_other_inputs(result), *_dry_cells(is_wet)]
    if CUT_OFF in remarks and output.stem + BARRIERS in added:
        missing.append(
            "the exported barriers lack any that enclose the cells which the import left out. Add "
            "those from the model's own HFB package."
        )
    if missing and not force:
        cause = (
            f"with this export alone MODFLOW would not give its heads: {' Also, '.join(missing)}"
        )
        remedy = "Pass --force (force=True in Python), and make these changes in the model"
        if result.summary.get("adopted"):
            remedy += ". If its inputs are exact, estimate again with uncertain.automatic = false"
        raise InputError(result_dir, cause, remedy)

    with locked(output.parent):
        names = (output.stem + ending for ending in (BARRIERS, SEEPAGE))
        earlier = [name for name in names if is_our_package(output.parent / name)]
        check_replaceable(output.parent, [output.name], overwrite, _is_our_array)
        check_replaceable(output.parent, [*added.keys() | earlier], overwrite, is_our_package)
        with staged(output.parent, remove=earlier, last=output.name) as folder:
            for name, package in added.items():
                (folder / name).write_text(package.text, encoding="utf-8")
            np.savetxt(folder / output.name, conductivity.reshape(-1, columns), fmt="%.10e")

    form = "K, without LAYERED," if len(conductivity) > 1 else "K"
    notes = [f"In the NPF package, give {form} as: OPEN/CLOSE '{output.name}' FACTOR 1.0"]
    notes += [package.advice.format(name) for name, package in added.items()]
    if "height_1" not in table:
        notes.append(
            "This import holds the saturated thickness fixed. If the model has a water table, "
            "import it again, so that the export follows the estimate's."
        )
    if surveys := [survey["name"] for survey in result.summary.get("surveys", [])]:
        notes.append(
            "The array gives the heads of the top of the case, whose stresses are the model's. For "
            f"those of a survey ({listing(surveys, quote=True)}), give the model that survey's "
            "stresses, with its factors in summary.json."
        )
    for causes in re.findall(f"(?m)^# {APPROXIMATED}(.*)", remarks):
        notes.append(f"MODFLOW's heads can differ from the result's, since {causes}")
    return [*notes, *(f"Warning: {text}" for text in (*missing, *result.objections))]


def _is_our_array(path: Path) -> bool:
    """An array has no room for a mark. FloPy and the model builders write other digits."""
    with path.open("rb") as lines:
        number = rb"(?:-?\d\.\d{10}e[-+]\d{2,3}|nan|inf)"
        return all(re.fullmatch(rb"%b(?: %b)*\r?\n" % (number, number), line) for line in lines)


def _require_models_time(result: ResultData, remarks: str, place: str | Path) -> None:
    """Another unit of length would already have moved the cells."""
    own = result.summary.get("units", {}).get("time")
    theirs = re.search(r"in the model's units \(.*(second|minute|hour|day|year)s\)", remarks)
    if own and theirs and own != theirs[1]:
        cause = f"its unit of time is the {own}, and that of the model is the {theirs[1]}"
        raise InputError(place, cause, f'Estimate again with units.time = "{theirs[1]}"')


def _other_inputs(result: ResultData) -> Iterator[str]:
    """What else the model needs to give the result's heads."""
    factors = [one for one in result.summary.get("factors", []) if not one.get("survey")]
    for one in (one for one in factors if "assumed" in one):
        yield (
            "the estimate found a recharge, and the model has none. For its heads, add an RCH "
            f"package with the rate {one['assumed'] * one['value']:.8g}."
        )
    if factors := [one for one in factors if "assumed" not in one and one["kind"] != "barriers"]:
        named = [
            f"the {one['kind']}{' of ' * bool(one['name'])}{one['name']} by {one['value']:.8g}"
            for one in factors
        ]
        yield (
            "the estimate also changed inputs that the array does not carry. For its "
            f"heads, multiply {listing(named, 30)}. All stand under factors in summary.json."
        )
    if "recharge_factor" in result.fields:
        yield (
            "the estimate has a pattern of recharge, which the array does not carry. For "
            "its heads, give the model the column recharge of cells.csv."
        )
    if edges := len(result.boundary.get("x", ())):
        yield (
            f"the case has [[boundary]] entries on {counted(edges, 'edge')}, which the "
            "array does not carry. For the result's heads, give the model the heads and inflows "
            "in boundary.csv, with any that were estimated."
        )


def _dry_cells(is_wet: Mask) -> Iterator[str]:
    if len(dry := np.flatnonzero(~is_wet)):
        yield (
            f"the result's head is below the bottom of {counted(len(dry), 'cell')} "
            f"({listing(dry.tolist())}). They keep the model's K, and MODFLOW's heads will differ."
        )
