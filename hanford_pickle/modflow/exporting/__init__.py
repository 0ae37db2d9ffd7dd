"""Put an estimate into the MODFLOW 6 model that its case came from."""

from pathlib import Path

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import listing
from hanford_pickle.modflow.exporting.array import export_array
from hanford_pickle.modflow.exporting.on_grid import put_on_grid
from hanford_pickle.modflow.exporting.simulation import export_simulation
from hanford_pickle.modflow.exporting.stored_import import read_import
from hanford_pickle.modflow.solving import TIME_LIMIT
from hanford_pickle.workflow.result import load_result


def export_modflow(
    result_dir: str | Path,
    case_dir: str | Path,
    output_file: str | Path,
    *,
    model: str | Path | None = None,
    realisations: bool = False,
    overwrite: bool = False,
    force: bool = False,
    time_limit: float = TIME_LIMIT,
) -> list[str]:
    """Write a copy of the model with all that was estimated, and check it by running MODFLOW.

    Its K gives the result's T at the result's heads. Summed layers keep the ratio of their K, and
    dry cells keep their K. A refined result comes back by the geometric mean.

    Args:
        result_dir: The output folder of a run on the imported case.
        case_dir: The folder that ``import_modflow`` wrote, or its case file.
        output_file: The folder for the copy. Without ``model`` it is a file for K alone, with a
            line for each row of a DIS grid or each cell of a DISV grid, one layer after another.
        model: The folder that holds the model's ``mfsim.nam``. It is only read.
        realisations: Whether to add the files that differ in each of the result's realisations.
        overwrite: Whether an earlier export may be replaced.
        force: Export even if the result is not trusted, did not converge, or has inputs that the
            export does not carry, or if MODFLOW fails on the copy.
        time_limit: The seconds that each run of MODFLOW may take.

    Returns:
        Lines that say how far MODFLOW's heads are from the result's, and how to use the files.

    Raises:
        InputError: The result is not one of that case or is not to be used, the case is not one of
            that model, or the files cannot be written.
    """
    stored, result, output = read_import(case_dir), load_result(result_dir), Path(output_file)
    if not force:
        result.require_usable(result_dir)
    if realisations and model is None:
        raise InputError("--realisations", "they go with a copy of the model", "Add --model")
    if realisations and not result.realisations:
        remedy = "Estimate again with --realisations and their number"
        raise InputError(result_dir, "this result has no realisations", remedy)
    estimate = put_on_grid(result, stored, result_dir)
    if model is None:
        notes = export_array(estimate, output, result_dir, overwrite, force)
    else:
        options = {"realisations": realisations, "overwrite": overwrite, "force": force}
        notes = export_simulation(
            estimate, model, output, result_dir, time_limit=time_limit, **options
        )

    if surveys := [survey["name"] for survey in result.summary.get("surveys", [])]:
        notes.append(
            "The export gives the heads of the top of the case, whose stresses are the model's. "
            f"For those of a survey ({listing(surveys, quote=True)}), give the model that survey's "
            "stresses, with its factors in summary.json."
        )
    return [*notes, *(f"Warning: {text}" for text in result.objections)]
