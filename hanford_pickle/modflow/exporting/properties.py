"""The arrays of the NPF and STO packages that give a result's T, leakance and storativity."""

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.blocks import Package
from hanford_pickle.modflow.exporting.edits import Edits, arrays_in
from hanford_pickle.modflow.exporting.on_grid import OnGrid
from hanford_pickle.modflow.solving import Solution

_BISECTIONS = 60  # They leave less than the rounding of a number.


def set_conductivity(edits: Edits, npf: Package, estimate: OnGrid, model: Solution) -> list[str]:
    """Set K, K22 and K33. Returns the rows of HFB for the beds that no K33 can give."""
    stored, is_in = estimate.stored, estimate.cells != NONE
    k11, k22, k33 = (_own(model, f"NPF/{name}", estimate) for name in ("K11", "K22", "K33"))
    stretch = np.sqrt(np.divide(k11, k22, out=np.ones(k11.shape), where=k11 * k22 > 0))
    arrays = {"K": estimate.conductivity * stretch}
    if "K22OVERK" not in npf.options and any(
        line.keyword == "K22" for line in npf.lines("GRIDDATA")
    ):
        arrays["K22"] = estimate.conductivity / stretch

    rows = []
    if "log_leakance" in estimate.result.fields:
        is_thinned = estimate.is_wet & ("VARIABLECV" in npf.options)
        halves = np.where(is_thinned, stored.thickness(estimate.head), stored.height)[is_in] / 2
        stack, numbers = estimate.result.mesh.stack, estimate.cells[is_in]
        assert stack is not None
        children = 4**estimate.result.refine
        above = np.append(np.argsort(numbers), NONE)[stack.above[::children] // children][numbers]
        beds = np.exp(-estimate.field("log_leakance")[is_in])
        own = halves / np.maximum(k33[is_in], np.finfo(float).tiny ** 0.25)
        resistances, shares = share_out(beds, above, own)
        k33[is_in], nodes = halves / resistances, stored.nodes[is_in]
        rows = [
            f"{stored.cell_id(nodes[above[cell]])} {stored.cell_id(nodes[cell])} {-share:.15g}"
            for cell, share in enumerate(shares.tolist())
            if share != 1
        ]
    edits.remove([line for line in npf.lines("OPTIONS") if line.keyword == "K33OVERK"])
    _set_arrays(edits, npf, arrays | {"K33": k33}, estimate, model)
    return rows


def share_out(beds: Floats, above: Ints, own: Floats) -> tuple[Floats, Floats]:
    """The resistance of half of each cell, such that two halves add up to the bed between them.

    That leaves one number free in each column of cells, which is chosen to stay nearest to the
    model's ratios. With four cells or more, a tight bed between two loose ones may leave no choice
    in which all are positive. The beds of such a column need a factor on their conductance too.

    Args:
        beds: The resistance of the bed above each cell.
        above: The cell beyond that bed, which comes earlier in the arrays; or ``NONE``.
        own: The model's resistance of each half.

    Returns:
        The resistances, and the factor of the bed above each cell.
    """
    lower, size = np.flatnonzero(above != NONE), len(own)
    upper = above[lower]
    ends, changes = np.append(upper, lower), np.log(beds[lower] / (own[upper] + own[lower]))
    counts = np.maximum(np.bincount(ends, minlength=size), 1)
    wanted = own * np.exp(np.bincount(ends, np.tile(changes, 2), size) / counts)

    # Each resistance is ``offset + sign * top``, where ``top`` is that of the column's first cell.
    offset, sign, column = np.zeros(size), np.ones(size), np.arange(size)
    while (above[column] != NONE).any():
        offset[lower], sign[lower] = beds[lower] - offset[upper], -sign[upper]
        column[lower] = column[upper]
    low, high = np.zeros(size), np.where(np.bincount(column, minlength=size) > 1, np.inf, 0.0)
    np.maximum.at(low, column[sign > 0], -offset[sign > 0])
    np.minimum.at(high, column[sign < 0], offset[sign < 0])
    is_possible = (low < high)[column]
    for _ in range(_BISECTIONS):  # For the least sum of ``r / wanted − ln r``.
        middle = (low + high) / 2
        found = np.where(is_possible, offset + sign * middle[column], wanted)
        with np.errstate(divide="ignore", invalid="ignore"):
            rises = np.bincount(column, sign * (1 / wanted - 1 / found), size) > 0
        low, high = np.where(rises, low, middle), np.where(rises, middle, high)

    factors = np.ones(size)
    factors[lower] = np.where(is_possible[lower], 1.0, (found[upper] + found[lower]) / beds[lower])
    return found, factors


def set_storage(edits: Edits, sto: Package, estimate: OnGrid, model: Solution) -> None:
    """Scale SS, and SY where it acts, so that they add up to the result's storativity."""
    ss, sy, converts = (_own(model, f"STO/{name}", estimate) for name in ("SS", "SY", "ICONVERT"))
    top, bottom = (_own(model, f"DIS/{name}", estimate) for name in ("TOP", "BOT"))
    share = np.where(converts != 0, np.clip((estimate.head - bottom) / (top - bottom), 0, 1), 1)
    has_water_table = (share > 0) & (share < 1)
    elastic = ss * share * (1 if "STORAGECOEFFICIENT" in sto.options else top - bottom)
    if "SS_CONFINED_ONLY" in sto.options:
        elastic = elastic * (share == 1)
    own = estimate.summed(elastic + sy * has_water_table)
    factors = np.divide(estimate.field("storativity"), own, out=np.ones(own.shape), where=own > 0)
    factors = np.nan_to_num(factors, nan=1.0)
    arrays = {"SS": ss * factors}
    if has_water_table.any():  # MODFLOW refuses a yield above 1.
        arrays["SY"] = np.where(has_water_table, np.minimum(sy * factors, 1), sy)
    _set_arrays(edits, sto, arrays, estimate, model)


def _own(model: Solution, address: str, estimate: OnGrid) -> Floats:
    """An array of the model by layer and stack. One that it lacks is 0."""
    if address not in model:
        return np.zeros(estimate.cells.shape)
    return np.append(model.cells(address), np.nan)[estimate.stored.nodes]


def _set_arrays(
    edits: Edits, package: Package, arrays: dict[str, Floats], estimate: OnGrid, model: Solution
) -> None:
    """Cells that the case lacks keep their values. MODFLOW holds none for inactive ones."""
    is_in, lines = estimate.cells != NONE, []
    for name, values in arrays.items():
        whole = model.cells(f"{package.kind}/{'K11' if name == 'K' else name}").ravel()
        whole[estimate.stored.nodes[is_in]] = values[is_in]
        lines += edits.array(name, np.nan_to_num(whole, nan=np.nanmedian(whole)), name.lower())
    for array in arrays_in(package.lines("GRIDDATA")):
        edits.remove(array if array[0].keyword in arrays else [])
    edits.add(package, "GRIDDATA", lines)
