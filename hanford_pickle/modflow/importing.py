"""Write a MODFLOW 6 model as an ordinary case."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, takewhile
from pathlib import Path

import numpy as np

from hanford_pickle.cases.writing import CASE_FILE, check_free, write_case
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.modflow.cell_table import CELLS_FILE, create_cell_table
from hanford_pickle.modflow.cells import Cells
from hanford_pickle.modflow.comparing import bring_near, compare, require_like_heads
from hanford_pickle.modflow.copying import Simulation, simulation_at
from hanford_pickle.modflow.draft import LAYER_FILE, create_draft
from hanford_pickle.modflow.hindcasting import compare_history
from hanford_pickle.modflow.history import History
from hanford_pickle.modflow.solving import TIME_LIMIT, Solution, count_periods, solve_periods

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
    check_free(Path(directory), [CASE_FILE], overwrite)  # Before the slow part.

    def solve(first: int, last: int, **how: bool) -> Iterator[Solution]:
        for solution in solve_periods(simulation.folder, first, last, model, time_limit, **how):
            yield solution if model else _of_largest_model(solution, simulation)

    notes: list[str] = []
    if period is None:
        solution, later = _find_start(solve, simulation, periods, notes)
    else:
        (solution,), later = solve(period, period, steady=True), None
        if not solution.is_steady:
            notes.append(
                f"Period {period} is transient, so its stresses are taken to a steady state."
            )
    draft = create_draft(solution, simplify, later is not None, notes)
    if draft.cells.is_summed:
        require_like_heads(draft.cells)
    draft = bring_near(draft, notes)
    cells, head = draft.cells, draft.head
    notes = [_overview(cells, periods), *notes, *_remarks(cells, simulation), *compare(draft)]
    if later is not None:
        history = History(draft, later)
        draft = history.added_to_draft()
        notes += compare_history(history, draft, periods)
    comment = "\n".join([*notes, "", HOW_TO_GO_ON.format("layer, " * cells.is_layered)])
    keys, files = draft.contents(head)
    files[CELLS_FILE] = create_cell_table(cells)
    write_case(directory, keys, cells.plan, files, overwrite, comment=comment)
    return notes


def _find_start(
    solve: Callable[..., Iterator[Solution]], simulation: Simulation, periods: int, notes: list[str]
) -> tuple[Solution, Iterator[Solution] | None]:
    """The steady state before the first transient period, and the transient ones that follow it."""
    has_storage = any("STO" in one.packages for one in simulation.flow_models)
    steady, solutions = None, solve(1, periods) if has_storage or periods == 1 else iter(())
    for solution in solutions:
        if solution.is_steady:
            steady = solution
            continue
        later = chain([solution], takewhile(lambda one: not one.is_steady, solutions))
        if steady is None:
            steady, is_pumped = _nearest_to_start(solve)
            notes.append(
                "The model begins with a transient period, so the case begins in the steady state "
                f"of that period{'' if is_pumped else ' without its wells'}."
            )
        return steady, later
    if steady is None or periods > 1:
        cause, remedy = f"it has {periods} steady stress periods", "Choose one with --period"
        raise InputError(simulation.file.path, cause, remedy)
    return steady, None


def _nearest_to_start(solve: Callable[..., Iterator[Solution]]) -> tuple[Solution, bool]:
    """That steady state of the first period, with or without wells, which is nearer to STRT."""
    found, errors = [], []
    for is_pumped in (True, False):
        try:
            (solution,) = solve(1, 1, steady=True, pumped=is_pumped)
            miss = np.nanmean((solution.heads - solution.cells("IC/STRT")) ** 2)
            found.append((miss, solution, is_pumped))
        except InputError as error:
            errors.append(error)
    if not found:
        cause = f"it has no steady state for a history to begin in: {errors[0].cause}"
        raise InputError(errors[0].place, cause, "Put a steady period before the transient ones")
    return min(found, key=lambda one: one[0])[1:]


def _of_largest_model(solution: Solution, simulation: Simulation) -> Solution:
    sizes = {one: len(solution.arrays.get(f"{one.name}/X", ())) for one in simulation.flow_models}
    return replace(solution, model=max(sizes, key=sizes.__getitem__))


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
    if others := [one.name for one in simulation.flow_models if one.name != solution.model.name]:
        notes.append(
            f"This is the model {solution.model.name}. --model takes another: {listing(others)}."
        )
    if not cells.has_entries and (confined := int((~cells.converts).sum())):
        notes.append(
            f"Confined cells ({confined:,}) keep their thickness at any head, so {LAYER_FILE} "
            f"places them far below it, on a bottom of {CONFINED_BOTTOM:,.0f}."
        )
    return notes
