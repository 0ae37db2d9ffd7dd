"""Write a MODFLOW 6 model as an ordinary case."""

from dataclasses import replace
from pathlib import Path

from hanford_pickle.cases.writing import CASE_FILE, check_free
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.modflow.cell_table import CELLS_FILE, create_cell_table
from hanford_pickle.modflow.cells import Cells
from hanford_pickle.modflow.comparing import bring_near, compare, require_like_heads
from hanford_pickle.modflow.copying import Simulation, simulation_at
from hanford_pickle.modflow.draft import LAYER_FILE, create_draft
from hanford_pickle.modflow.solving import TIME_LIMIT, Solution, count_periods, solve_model

HOW_TO_GO_ON = """To estimate the field, add your observations:
heads = "heads.csv"             # x, y, {0}head
transmissivities = "tests.csv"  # x, y, {0}and transmissivity or conductivity"""


def import_modflow(
    simulation_dir: str | Path,
    directory: str | Path,
    *,
    overwrite: bool = False,
    period: int | None = None,
    simplify: bool = False,
    model: str | None = None,
    time_limit: float = TIME_LIMIT,
) -> list[str]:
    """Turn a model into a case with its layers, and with its field as the guess and the reference.

    MODFLOW's own library solves a copy of the model, so its folder is only read.

    Args:
        simulation_dir: The folder that holds ``mfsim.nam``, or that file.
        directory: The folder for the case.
        overwrite: Whether files of the same names may be replaced.
        period: The stress period whose steady state to take, counted from 1. Without it, a
            transient model becomes a history.
        simplify: Whether to sum the layers into one.
        model: The flow model to take, if there are several; by default the largest.
        time_limit: The seconds that each run of MODFLOW may take.

    Returns:
        Lines that say what was imported, assumed and left out. The case file opens with them.

    Raises:
        InputError: MODFLOW's library is missing or does not solve the model, or the model holds
            something that a case cannot represent.
    """
    simulation = simulation_at(simulation_dir)
    periods = count_periods(simulation)
    if period is None and periods > 1:
        cause, remedy = f"it has {periods} stress periods", "Choose one with --period"
        raise InputError(simulation.file.path, cause, remedy)
    check_free(Path(directory), [CASE_FILE], overwrite)  # Before the slow part.
    solution = solve_model(simulation.folder, 1 if period is None else period, model, time_limit)
    if model is None:
        solution = _of_largest_model(solution, simulation)
    notes: list[str] = []
    draft = create_draft(solution, simplify, notes)
    if draft.cells.is_summed:
        require_like_heads(draft.cells)
    draft = bring_near(draft, notes)
    cells = draft.cells
    notes = [_overview(cells, periods), *notes, *_remarks(cells, simulation), *compare(draft)]
    comment = "\n".join([*notes, "", HOW_TO_GO_ON.format("layer, " * cells.is_layered)])
    draft.write(directory, {CELLS_FILE: create_cell_table(cells)}, overwrite, comment)
    return notes


def _of_largest_model(solution: Solution, simulation: Simulation) -> Solution:
    models = simulation.flow_models
    return replace(
        solution, model=max(models, key=lambda one: len(solution.arrays.get(f"{one.name}/X", ())))
    )


def _overview(cells: Cells, periods: int) -> str:
    solution, size = cells.aquifer.solution, cells.aquifer.grid.nodes.shape[1]
    stated, layers = " and ".join(solution.units.values()), len(cells.model_layers)
    return (
        f"Imported {len(cells.plan):,} of the {size:,} cells of the "
        f"{solution.model.packages['DIS'].kind} grid of {solution.model.file.path.name}"
        + f", with {len(cells):,} in {counted(layers, 'layer')}" * cells.is_layered
        + f", in period {solution.period}" * (periods > 1)
        + ", in the model's units"
        + (f" ({stated})." if stated else ".")
    )


def _remarks(cells: Cells, simulation: Simulation) -> list[str]:
    solution = cells.aquifer.solution
    notes = ["MODFLOW solved a copy of the model. Its stored heads may be old, and are not used."]
    if not solution.is_steady:
        notes.append(
            f"Period {solution.period} is transient, so its stresses are taken to a steady state."
        )
    if others := [one.name for one in simulation.flow_models if one.name != solution.model.name]:
        notes.append(
            f"This is the model {solution.model.name}. --model takes another: {listing(others)}."
        )
    if not cells.is_layered and (confined := int((~cells.converts).sum())):
        notes.append(
            f"Confined cells ({confined:,}) keep their thickness at any head, so {LAYER_FILE} "
            f"places them far below it, on a bottom of {CONFINED_BOTTOM:,.0f}."
        )
    return notes
