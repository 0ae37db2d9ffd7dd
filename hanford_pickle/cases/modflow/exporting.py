"""Write an estimate as the conductivity array of the model that its case came from."""

import os
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Columns
from hanford_pickle.cases.modflow.importing import NODES_FILE
from hanford_pickle.errors import InputError
from hanford_pickle.results.staging import staged
from hanford_pickle.results.tables import read_table
from hanford_pickle.run.result import load_result
from hanford_pickle.site.mesh import NONE
from hanford_pickle.site.refine import coarsen


def export_modflow(
    result_dir: str | Path,
    case_dir: str | Path,
    output_file: str | Path,
    *,
    overwrite: bool = False,
) -> list[str]:
    """Write K = T / saturated thickness as text for ``OPEN/CLOSE`` in the NPF package.

    Inactive and dry cells keep their K. A refined result comes back by the geometric mean.

    Args:
        result_dir: The output folder of a run on the imported case.
        case_dir: The folder that ``import_modflow`` wrote, or its case file.
        output_file: The array: a line for each row of a DIS grid or each cell of a DISV grid.
        overwrite: Whether an existing file may be replaced.

    Returns:
        Lines that say how to use the file, and whether to trust it.
    """
    case_dir, output = Path(case_dir), Path(output_file)
    if os.path.lexists(output) and not overwrite:
        raise InputError(output, "it already exists", "Choose another name, or pass --overwrite")
    nodes = _read_nodes((case_dir.parent if case_dir.is_file() else case_dir) / NODES_FILE)
    result = load_result(result_dir)

    used = nodes["cell"] != NONE
    x, y, log_transmissivity = (
        coarsen(result.mesh, values, result.refine)
        for values in (*result.mesh.centroids.T, result.fields["log_transmissivity"])
    )
    tolerance = 1e-3 * np.sqrt(result.mesh.areas.min())
    if (
        len(x) != used.sum()
        or np.hypot(x - nodes["x"][used], y - nodes["y"][used]).max() > tolerance
    ):
        cause = f"its cells are not those of the model imported into {case_dir}"
        raise InputError(result_dir, cause, "Give the result of a run on that case")

    conductivity = nodes["conductivity"].copy()
    conductivity[used] = np.exp(log_transmissivity) / nodes["thickness"][used]
    columns = int(nodes["column"].max()) if "column" in nodes else 1
    with staged(output.parent) as folder:
        np.savetxt(folder / output.name, conductivity.reshape(-1, columns), fmt="%.10e")

    notes = [f"In the NPF package, give K as: OPEN/CLOSE '{output.name}' FACTOR 1.0"]
    if result.summary.get("converged") is False:
        notes.append("The run that gave this estimate did not converge.")
    return notes


def _read_nodes(path: Path) -> Columns:
    remedy = "Give the folder that import-modflow wrote, or import the model again"
    try:
        nodes = read_table(path)
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", remedy) from error
    except ValueError as error:
        raise InputError(path, f"it is damaged ({error})", remedy) from error
    if not _is_whole(nodes):
        raise InputError(path, "it is not as import-modflow wrote it", remedy)
    return nodes


def _is_whole(nodes: Columns) -> bool:
    """Whether every column is there, and every node once and in order."""
    axes = ["row", "column"] if "row" in nodes else ["cell2d"]
    if not nodes.keys() >= {*axes, "cell", "x", "y", "thickness", "conductivity"}:
        return False
    places = np.array([nodes[axis] for axis in axes])
    if not places.size or np.prod(places[:, -1]) != places.shape[1] or places.min() < 1:
        return False
    in_order = np.indices([int(size) for size in places[:, -1]]).reshape(len(axes), -1) + 1
    used = nodes["cell"] != NONE
    numbers = [nodes["conductivity"], nodes["x"][used], nodes["y"][used]]
    return bool(
        np.array_equal(places, in_order)
        and np.isfinite(np.concatenate(numbers)).all()
        and (nodes["thickness"][used] > 0).all()
    )
