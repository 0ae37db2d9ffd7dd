"""How much memory a run needs, worked out before it starts."""

from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.field_nodes import CoarseGrid
from hanford_pickle.flow.solvers.coarse_states import LEAST_SAVING
from hanford_pickle.inputs.case import Case
from hanford_pickle.mesh.mesh_part import MeshPart
from hanford_pickle.methods.pickle.training import USUAL_TERMS, field_truncation, head_truncation
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.observations.hydrographs import coarse_nodes_for
from hanford_pickle.priors.likelihood import MANY_DATA
from hanford_pickle.priors.low_rank import MOST_IN_FULL, low_rank_pays
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.settings import Settings
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.compression import ENOUGH_NUMBERS, FEWEST_NUMBERS, MOST_NUMBERS
from hanford_pickle.site.transient.shifts import create_shifts
from hanford_pickle.workflow.resources import machine
from hanford_pickle.workflow.resources.levels import may_use_multigrid, settle_levels

GIB = 2**30
LIBRARIES = 0.25 * GIB
BYTES_PER_CELL = 2500  # The mesh, the network, a sparse factor and work arrays, on every rank.
SPLIT_PER_CELL, MOST_NODES = 1700, 35_000  # On two levels, where only its own rank holds a cell.
SURVEY_PER_CELL, FACTOR_PER_NODE = 100, 800  # A survey's heads and network, and its own factor.
PATHS_PER_CELL = 1000  # On rectangles. A fan of triangles or a sink in every cell takes more.
# The covariance of the uncertain inputs is made from three such matrices, and so are the
# sensitivities of the observations to them.
INPUT_MATRICES = 3
TERMS_PER_STRETCH = 20  # The series of a boundary's uncertain heads has at most about so many.
USUAL_SHIFTS = 18  # So many serve ten years of daily stresses.
SHARED_BY_WELL = 3  # Its datum, the bend of the head, and a source beside it.
BANDS, FINISH_BANDS, MERGED_BANDS, WORK_MATRICES = 20, 14, 3, 6


def needs(
    case: Case, settings: Settings | None, ranks: int, coarse_nodes: int | None = None
) -> dict[str, float]:
    """Bytes on one rank, by the remedy that would lower them. No settings means `solve`."""
    site = case.site
    cells = nodes = site.mesh.total
    per_cell, held = BYTES_PER_CELL, float(cells)
    needs_only_heads = settings is None or settings.method == "kriging"
    if (settings and settings.solver.levels == 2) or (
        needs_only_heads and may_use_multigrid(site, case.settings)
    ):
        nodes, per_cell = min(cells, coarse_nodes or MOST_NODES), SPLIT_PER_CELL
        held /= ranks
    coarser = "Lower refine" if case.refine else "Use a coarser mesh"
    rows = (cells if needs_only_heads else nodes) / ranks
    parts = {coarser: LIBRARIES + per_cell * held}
    if site.surveys:
        parts["Use fewer surveys"] = len(site.surveys) * (
            SURVEY_PER_CELL * held + FACTOR_PER_NODE * nodes
        )
    if site.transient is not None:  # The maps, with their variances and a realisation's changes.
        parts["Give fewer transient.times"] = 8 * 6 * cells * len(site.transient.times)
    if settings is None:
        if case.paths:  # A rank traces the whole mesh, even a split one.
            parts[f"{coarser}, or remove [paths]"] = PATHS_PER_CELL * cells
        return parts
    means = 0
    if site.transient is not None and (means := len(site.transient.means)):
        # The states of every well and shift, and in single precision the gradients of two fields.
        states = len(site.transient.wells) * len(
            create_shifts(site.transient, site.transient.means)
        )
        parts[f"{coarser}, or use fewer pumping tests"] = 8 * nodes * (states + means)
    if site.history is not None and site.has_hydrographs:
        wells, readers = len(site.history.wells), len(site.history.readers)
        means += min(MOST_NUMBERS * readers, max(ENOUGH_NUMBERS, FEWEST_NUMBERS * readers))
        # Each well's states in double precision, and in single with their drops along the links.
        states = USUAL_SHIFTS * wells * min(cells, int(LEAST_SAVING * coarse_nodes_for(site)))
        parts[f"{coarser}, or use fewer wells in the history"] = (20 + 8 / ranks) * states
    fields = (
        1 + bool(site.uncertain.recharge_pattern) + (site.has_drawdowns or site.has_hydrographs)
    )
    drawn = 8 * (1 + fields + len(site.surveys)) * settings.realisations
    parts["Lower realisations"] = drawn * min(cells, 3 * held)  # Rank 0 gathers them, by a copy.
    heads, tests = sum(len(one.heads) + len(one.flows) for one in site.states), len(site.tests)
    fewer_wells, count = f"{coarser}, or use fewer observations", heads + tests + means
    if settings.method != "kriging" and (inputs := _uncertain_inputs(site)):
        total, key = sum(inputs.values()), max(inputs, key=lambda key: inputs[key])
        remedy = (
            f"Most of it is for {total:,} uncertain inputs, of which {inputs[key]:,} come from "
        )
        remedy += f"{key}: set that to 0" + ", or use fewer surveys" * bool(site.surveys)
        parts[remedy] = 8 * total * (INPUT_MATRICES * (total + count) + settings.realisations)
    if site.uncertain.recharge_pattern:  # A second field has gradients of its own.
        parts["Set uncertain.recharge_pattern = 0"] = 4 * count * rows

    def banded(bands: int, modes: float) -> float:
        matrices = WORK_MATRICES + (bands if count <= MANY_DATA else MERGED_BANDS)
        shared = SHARED_BY_WELL * max(len(one.heads) for one in site.states) * bool(site.surveys)
        width = MOST_IN_FULL if low_rank_pays(count, shared) and not means else count
        return count * (8 * matrices * width + 4 * (rows + modes / ranks))

    if settings.method == "bayes":
        return parts | {fewer_wells: banded(BANDS, 50_000) + 1024 * rows}
    if settings.method == "map":
        return parts | {fewer_wells: 8 * count * (WORK_MATRICES * count + 2 * rows) + 1024 * rows}

    parts[fewer_wells] = 8 * (2 * rows * tests + 4 * tests**2 + 5 * heads**2)
    if settings.method == "pickle":
        if settings.pickle.finishes:
            parts[fewer_wells] += banded(FINISH_BANDS, 2 * USUAL_TERMS)
        # Where rtol decides, the number of terms is not known yet.
        prior, pickle = settings.prior, settings.pickle
        terms = min(USUAL_TERMS if prior.rtol else field_truncation(settings).terms, nodes)
        head_terms = head_truncation(settings, len(site.boundary.unknown_sd)).terms
        head_terms = min(terms if pickle.head_rtol else head_terms, nodes)
        factoring, solving = (8 * 1.2 + 4) * terms * rows, 4 * (terms + head_terms) * rows
        sampling = 0.0
        if pickle.head_model == "ensemble":
            sampling = solving + 4 * (pickle.samples + 1.4 * head_terms) * rows
        parts["Lower prior.terms and pickle.head_terms"] = 32 * (terms + head_terms) ** 2 + max(
            factoring, solving
        )
        remedy = "Lower pickle.samples, or set pickle.head_model to linear"
        parts[remedy] = max(sampling - max(factoring, solving), 0.0)
    return parts


def _uncertain_inputs(site: Site) -> dict[str, int]:
    """How many unknowns each key brings. Each survey has its own, but for the aquifer's."""
    states = site.states
    stretches = [one for state in states for one in state.boundary.stretches]
    factors = {
        "recharge": len(states),
        "pumping": sum(len(state.pumping) for state in states),
        "conductance": len({*site.leakage.reaches, *site.drains.reaches}),
        "barriers": len(site.barriers.rows_by_name),
    }
    counts = {f"uncertain.{key}": factors.get(key, 0) for key in site.uncertain.declared}
    counts["the sd of the boundaries"] = sum(len(one.boundary.unknown_sd) for one in states) + sum(
        min(len(one.rows), TERMS_PER_STRETCH)
        for one in stretches
        if one.head_sd or one.is_unmeasured
    )
    return {key: count for key, count in counts.items() if count}


def refuse_if_too_large(comm: MPI.Intracomm, case: Case, settings: Settings | None) -> None:
    """Collective."""
    _refuse_beyond_free_memory(comm, case, needs(case, settings, comm.size))


def refuse_if_estimate_too_large(comm: MPI.Intracomm, case: Case, stored: int) -> None:
    """Collective. A forecast also holds the ``stored`` bytes of its estimate."""
    # Rank 0 reads all of it, and then each rank gets all, or its part of a split mesh.
    share = 2 / comm.size if isinstance(case.site.mesh, MeshPart) else 1
    estimate = {"Estimate with fewer realisations, or use fewer ranks": share * stored}
    _refuse_beyond_free_memory(comm, case, needs(case, None, comm.size) | estimate)


def refuse_if_grid_too_large(
    comm: MPI.Intracomm, case: Case, settings: Settings, coarse_grid: CoarseGrid | None
) -> None:
    """Collective. A run on two levels may come to a finer coarse grid than usual, or to none."""
    if coarse_grid is None:
        solver = settings.solver.model_copy(update={"levels": 1})
        refuse_if_too_large(comm, case, settings.model_copy(update={"solver": solver}))
    elif len(coarse_grid) > MOST_NODES:
        _refuse_beyond_free_memory(comm, case, needs(case, settings, comm.size, len(coarse_grid)))


def fits_on_each(comm: MPI.Intracomm, case: Case, settings: Settings) -> bool:
    """Collective. Whether every rank could make a run of its own."""
    needed, free = _on_fullest_computer(comm, needs(case, settings, 1))
    return needed <= free


def _on_fullest_computer(comm: MPI.Intracomm, parts: dict[str, float]) -> tuple[float, float]:
    """The bytes that its ranks need, and those that it has free."""
    ranks = machine.ranks_here(comm)
    free = min(machine.available_memory(), ranks * machine.free_address_space())
    pairs: list[tuple[float, float]] = comm.allgather((ranks * sum(parts.values()), free))
    return max(pairs, key=lambda pair: pair[0] / pair[1])


def _refuse_beyond_free_memory(comm: MPI.Intracomm, case: Case, parts: dict[str, float]) -> None:
    needed, free = _on_fullest_computer(comm, parts)
    if needed > free:
        raise InputError(
            case.source,
            f"the run needs about {needed / GIB:.1f} GiB of memory; {free / GIB:.1f} GiB is free",
            max(parts, key=lambda remedy: parts[remedy]),
        )


def describe(case: Case) -> str:
    settings = settle_levels(case, case.settings, False, Notes())
    needed = sum(needs(case, settings, ranks=1).values())
    return f"memory: about {needed / GIB:.1f} GiB for {settings.method} on one rank"
