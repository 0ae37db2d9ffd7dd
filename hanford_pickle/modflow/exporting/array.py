"""An estimate as one array of K, for those who put it into their model themselves."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.modflow.exporting.added_packages import (
    barrier_rows,
    is_ours,
    package_text,
    seepage_rows,
)
from hanford_pickle.modflow.exporting.on_grid import OnGrid
from hanford_pickle.results.replacing import check_replaceable
from hanford_pickle.results.staging import locked, staged

_CUT_OFF = "cut off from every given head"  # What an import says of cells that it leaves out.


def export_array(
    estimate: OnGrid, output: Path, place: str | Path, overwrite: bool, force: bool
) -> list[str]:
    """Write the array, with any barriers and seepage as packages beside it, and return notes."""
    stored, layers = estimate.stored, len(estimate.cells)
    if "node_1" in stored.table:
        raise InputError(place, "the array of a DISU grid needs its model", "Give it with --model")
    form = "K, without LAYERED," if layers > 1 else "K"
    notes = [f"In the NPF package, give {form} as: OPEN/CLOSE '{output.name}' FACTOR 1.0"]
    missing = [*_other_inputs(estimate), *estimate.dry_stacks()]
    barriers, seepage = names = [output.stem + end for end in ("_barriers.hfb", "_seepage.drn")]
    added = {}
    if rows := barrier_rows(estimate):
        added[barriers] = package_text(rows, "MAXHFB")
        is_summed = layers > 1 and not estimate.result.mesh.stack
        notes.append(
            f"Each exported barrier goes through all {layers} layers. "
            * is_summed
            + "The array does not carry the barriers, whose HYDCHR follows any estimated factor "
            "and the water table. For the result's heads, list them in the model's name file in "
            f"place of any HFB package: HFB6 '{barriers}'"
        )
        if _CUT_OFF in stored.remarks:
            missing.append(
                "the exported barriers lack any that enclose the cells which the import left out. "
                "Add those from the model's own HFB package."
            )
    if rows := seepage_rows(estimate):
        added[seepage] = package_text(rows)
        notes.append(
            f"Water seeps out at the land in {len(rows):,} of the cells, which the array does not "
            f"carry. For the result's heads, add these drains to the model's name file: DRN6 "
            f"'{seepage}'"
        )
    if missing and not force:
        raise InputError(
            place,
            f"with this export alone MODFLOW would not give its heads: {' Also, '.join(missing)}",
            "Give the model with --model, for a copy that has all of this. Or pass --force "
            "(force=True in Python), and make these changes yourself",
        )

    with locked(output.parent):
        earlier = [name for name in names if is_ours(output.parent / name)]
        check_replaceable(output.parent, [output.name], overwrite, _is_our_array)
        check_replaceable(output.parent, [*added.keys() | earlier], overwrite, is_ours)
        with staged(output.parent, remove=earlier, last=output.name) as folder:
            for name, text in added.items():
                (folder / name).write_text(text, encoding="utf-8")
            columns = int(stored.table["column"].max()) if "column" in stored.table else 1
            np.savetxt(folder / output.name, estimate.conductivity.reshape(-1, columns), "%.10e")

    if "height_1" not in stored.table:
        notes.append(
            "This import holds the saturated thickness fixed. If the model has a water table, "
            "import it again, so that the export follows the estimate's."
        )
    for causes in re.findall("(?m)^# Approximated: (.*)", stored.remarks):
        notes.append(f"MODFLOW's heads can differ from the result's, since {causes}")
    return [*notes, *(f"Warning: {text}" for text in missing)]


def _is_our_array(path: Path) -> bool:
    """An array has no room for a mark. FloPy and the model builders write other digits."""
    with path.open("rb") as lines:
        number = rb"(?:-?\d\.\d{10}e[-+]\d{2,3}|nan|inf)"
        return all(re.fullmatch(rb"%b(?: %b)*\r?\n" % (number, number), line) for line in lines)


def _other_inputs(estimate: OnGrid) -> Iterator[str]:
    """What else the model needs to give the result's heads."""
    result, factors = estimate.result, estimate.factors
    if result.mesh.stack:
        yield "the estimate has layers, and the array does not carry the leakance between them."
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
