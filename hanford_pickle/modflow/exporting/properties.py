"""The arrays of the NPF and STO packages that give a result's T, leakance and storativity."""

from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.blocks import Package
from hanford_pickle.modflow.exporting.edits import Edits, arrays_in
from hanford_pickle.modflow.exporting.on_grid import OnGrid
from hanford_pickle.modflow.solving import Solution

_BISECTIONS = 60  # They leave less than the rounding of a number.


class Rock(NamedTuple):
    """A value for each of the model's cells, in its order, and NaN in the inactive ones."""

    k: Floats
    k22: Floats
    k33: Floats
    half_height: Floats


def rock_of(model: Solution) -> Rock:
    k, k22, k33 = (model.cells(f"NPF/{name}").ravel() for name in ("K11", "K22", "K33"))
    return Rock(k, k22, k33, (model.cells("DIS/TOP") - model.cells("DIS/BOT")).ravel() / 2)


def set_conductivity(
    edits: Edits, npf: Package, estimate: OnGrid, before: Rock, changes: Floats
) -> tuple[Rock, list[str]]:
    """Set K, K22 and K33. Also returns the rows of HFB for the beds that no K33 can give.

    Args:
        changes: What is added to ln K and to ln K33 in the end.
    """
    stored, is_in, rows = estimate.stored, estimate.cells != NONE, []
    after, nodes = Rock(*map(np.copy, before)), stored.nodes[is_in]
    stretch = np.sqrt(before.k[nodes] / before.k22[nodes])  # A case has their geometric mean.
    after.k[nodes] = estimate.conductivity[is_in] * stretch
    after.k22[nodes] = estimate.conductivity[is_in] / stretch

    if stack := estimate.result.mesh.stack:
        is_thinned = estimate.is_wet & ("VARIABLECV" in npf.options)
        halves = np.where(is_thinned, stored.thickness(estimate.head), stored.height)[is_in] / 2
        numbers, children = estimate.cells[is_in], 4**estimate.result.refine
        above = np.append(np.argsort(numbers), NONE)[stack.above[::children] // children][numbers]
        beds = np.exp(-estimate.field("log_leakance")[is_in])
        resistances, factors = share_out(beds, above, halves / before.k33[nodes])
        after.k33[nodes] = halves / resistances
        for cell in np.flatnonzero(factors != 1):
            pair = " ".join(map(stored.cell_id, nodes[[above[cell], cell]]))
            rows.append(f"{pair} {-factors[cell]:.15g}")

    along, across = np.exp(changes)
    after = Rock(after.k * along, after.k22 * along, after.k33 * across, after.half_height)
    arrays = {"K": after.k, "K33": after.k33}
    has_k22 = any(line.keyword == "K22" for line in npf.lines("GRIDDATA"))
    if has_k22 and "K22OVERK" not in npf.options:
        arrays["K22"] = after.k22
    edits.remove(line for line in npf.lines("OPTIONS") if line.keyword == "K33OVERK")
    _set_arrays(edits, npf, arrays)
    return after, rows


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


def set_storage(
    edits: Edits, sto: Package, estimate: OnGrid, model: Solution, storativity: Floats
) -> None:
    """Scale SS, and SY where it acts, so that they add up to the result's storativity."""
    is_in, nodes = estimate.cells != NONE, estimate.stored.nodes
    top, bottom, ss, converts = (
        model.cells(name).ravel() for name in ("DIS/TOP", "DIS/BOT", "STO/SS", "STO/ICONVERT")
    )
    sy = model.cells("STO/SY").ravel() if "STO/SY" in model else np.zeros(len(ss))
    share = np.clip((estimate.head - bottom[nodes]) / (top - bottom)[nodes], 0, 1)
    share = np.where(converts[nodes] != 0, share, 1.0)
    has_water_table = (share > 0) & (share < 1)
    elastic = (ss * (1 if "STORAGECOEFFICIENT" in sto.options else top - bottom))[nodes]
    elastic *= share == 1 if "SS_CONFINED_ONLY" in sto.options else share
    own = estimate.summed(elastic + sy[nodes] * has_water_table)
    factors = np.divide(estimate.spread(storativity), own, out=np.ones(own.shape), where=own > 0)
    ss[nodes[is_in]] *= factors[is_in]
    sy[nodes[has_water_table]] *= factors[has_water_table]
    # MODFLOW refuses a yield above 1.
    _set_arrays(edits, sto, {"SS": ss} | ({"SY": np.minimum(sy, 1)} if np.nansum(sy) else {}))


def set_start(edits: Edits, ic: Package, estimate: OnGrid, model: Solution) -> None:
    """The estimate's steady heads. The cells that the model lets dry begin dry."""
    heads = np.where(np.isnan(model.heads), model.cells("DIS/BOT") - 1, model.heads).ravel()
    heads[estimate.stored.nodes[estimate.is_wet]] = estimate.head[estimate.is_wet]
    _set_arrays(edits, ic, {"STRT": heads})


def _set_arrays(edits: Edits, package: Package, arrays: dict[str, Floats]) -> None:
    """MODFLOW holds no values for inactive cells, so they get a usual one."""
    for array in arrays_in(package.lines("GRIDDATA")):
        edits.remove(array if array[0].keyword in arrays else [])
    for name, values in arrays.items():
        whole = np.where(np.isnan(values), np.nanmedian(values), values)
        edits.add(package, "GRIDDATA", edits.array(name, whole, name.lower()))
