"""Every reading of a history, as a given aquifer or an estimate simulates it."""

from collections.abc import Callable

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.clipping import state_at
from hanford_pickle.flow.discretisation.exchange import Exchange
from hanford_pickle.flow.solvers.hindcast import Hindcast, at_readers
from hanford_pickle.flow.solvers.simulation import Medium
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.mesh.mesh_part import MeshPart, from_root
from hanford_pickle.model.forward import Quantities
from hanford_pickle.model.observations.hydrographs import DATUM, Hydrographs
from hanford_pickle.model.observer import Observer
from hanford_pickle.model.unknowns.recharge_series import CORRECTIONS
from hanford_pickle.priors.likelihood import Values
from hanford_pickle.runtime.parallel import blocks, own_share, summed
from hanford_pickle.site.site import Site
from hanford_pickle.site.subdomain import whole_site
from hanford_pickle.site.transient.history import Fault, FittedHistory, History

DRAWS = (
    40  # An sd from so many has a sampling error of 11%, and each takes a pass through all states.
)
READERS_AT_ONCE = 5  # Each has a value for every time and draw.
MOST_NAMED = 10


def simulate_history(
    solver: FlowSolver,
    site: Site,
    log_transmissivity: Floats,
    log_storativity: Floats,
    head: Floats,
    is_linear: bool = False,
    may_run_dry: bool = False,
) -> tuple[Floats, Floats]:
    """The head or flow at each row of the record, and a map of the head for each of the times.

    Collective. The site, whose steady ``head`` is given, may be split.

    Args:
        is_linear: Whether to keep the steady thickness and drains, which needs no time steps.
        may_run_dry: Whether to go on where a well's head falls below the bottom.
    """
    fields, mesh, comm = [log_transmissivity, log_storativity, head], site.mesh, solver.teams.comm
    if isinstance(mesh, MeshPart):
        fields, site = comm.bcast([*map(mesh.gather, fields)]), whole_site(site)
        solver = FlowSolver(Teams(comm), site)
    assert site.history is not None
    hindcast, (field, storativity, whole_head) = Hindcast(solver, site), fields
    medium = Medium(site, field, storativity, whole_head)
    changes, maps = hindcast.changes(medium, is_linear, may_run_dry)
    readers, clipping = hindcast.convolution.readers, state_at(site.head_dependent, whole_head)
    exchange = Exchange(solver.scheme, site, clipping, whole_head, field)
    levels = Observer(at_readers(site, readers)).values(whole_head, exchange)
    if isinstance(mesh, MeshPart):
        maps = np.reshape([from_root(comm, mesh, one.copy) for one in maps], (-1, len(head)))
    return levels[np.searchsorted(readers, site.history.record.reader)] + changes, head + maps


def fit_history(
    model: Hydrographs,
    point: Quantities,
    learned: Values,
    draw: Callable[[range], Quantities] | None,
    recharge_sd: Floats,
) -> FittedHistory:
    """Collective. ``draw`` gives this team's share of some departures from the estimate."""
    history, convolution, hindcast = model.digest.history, model.convolution, model.digest.hindcast
    record, corrections = history.record, point.get(CORRECTIONS, np.empty(0))
    model.steady.refresh(point)
    beyond = model.beyond_linear(point)
    pairs, state = model.pairs(point), model.steady.linearise(point)
    place = np.searchsorted(convolution.readers, record.reader)
    simulated = state.values[place] + hindcast.linear(pairs.effective, corrections) + beyond
    sds = np.full((2, len(record)), np.nan)
    if draw is not None:
        sds = _sds(model, point, draw(range(DRAWS)))

    hydrographs, count = model.digest.compressed.hydrographs, len(history.readers)
    read, is_well = convolution.readers[model.read], np.arange(count) < len(history.wells)
    scatter, datum = np.full(count, np.nan), np.zeros(count)
    scatter[read] = [np.hypot(one.noise, one.drift) for one in hydrographs]
    if (is_known := is_well & np.isfinite(scatter)).any():
        scatter[is_well & ~is_known] = np.median(scatter[is_known])
    misses = record.value - simulated
    datum[read] = [np.nanmedian(misses[convolution.rows[number]]) for number in model.read]

    medium, means = model.medium(point), np.empty(0)
    if (recharge := history.recharge) and len(corrections):
        steady = medium.site.mean_recharge
        factor = steady / recharge.steady if recharge.steady else 1.0
        changes = recharge.means(history.periods, recharge.changes) + corrections
        means, recharge_sd = steady + factor * changes, factor * recharge_sd
    storativity = from_root(model.teams.comm, state.site.mesh, medium.log_storativity.copy)
    return FittedHistory(
        simulated,
        sds[0],
        sds[1],
        scatter[record.reader],
        datum,
        learned.get(DATUM, 0.0),
        [fault for one in hydrographs for fault in one.faults],
        storativity,
        history.periods,
        means,
        recharge_sd,
        corrections,
    )


def _sds(model: Hydrographs, point: Quantities, changes: Quantities) -> Floats:
    convolution, teams, pairs = model.convolution, model.teams, model.pairs(point)
    changes = {name: teams.joined(own.T).T for name, own in changes.items()}
    draws = [{name: own[:, number] for name, own in changes.items()} for number in range(DRAWS)]
    by_draw = np.stack([convolution.by_reader(pairs.response(one)) for one in draws], axis=3)
    levels = model.steady.linearise(point).response(changes)
    responses, record = convolution.by_reader(pairs.effective), model.digest.history.record
    squares = np.zeros((2, len(record)))
    weights = convolution.corrections(point.get(CORRECTIONS, np.empty(0)))
    further = np.empty((len(weights), DRAWS, weights.shape[1]), np.float32)
    for number, one in enumerate(draws):
        further[:, number] = convolution.corrections(one.get(CORRECTIONS, np.empty(0)))
    mine = np.arange(len(responses))[own_share(teams.comm, len(responses))]
    for numbers in (mine[run] for run in blocks(len(mine), READERS_AT_ONCE)):
        drawdowns = convolution.on_grid(by_draw[numbers], weights)
        drawdowns += np.tensordot(np.float32(responses[numbers, -1]), further, (1, 2))
        for number, own in zip(numbers, levels[numbers, None] - drawdowns, strict=True):
            rows, reading = convolution.rows[number], convolution.reading(number)
            is_read = np.isfinite(record.value[rows])
            shares = is_read if is_read.any() else ~is_read
            centred = own - shares / shares.sum() @ reading @ own
            squares[:, rows] = [reading @ np.mean(one**2, axis=1) for one in (own, centred)]
    return np.sqrt(summed(teams.comm, squares))


def name_faults(history: History, faults: list[Fault]) -> list[str]:
    """Warnings of the spikes and the jumps."""
    jumps: list[str] = []
    times: dict[str, list[float]] = {}
    for kind, row, size in faults:
        name, time = history.readers[history.record.reader[row]], history.record.time[row]
        if kind == "jump":
            jumps.append(f"{name} by {size:+.2g} before {history.label(time)}")
        else:
            times.setdefault(name, []).append(time)
    spikes = [
        f"{name} at {history.label(own[0])}" + f" and {len(own) - 1:,} more" * (len(own) > 1)
        for name, own in times.items()
    ]
    named = {
        "These hydrographs jump, which the fit allows for: {}. Check the logger's datum.": jumps,
        "These readings are spikes, and were left out: {}.": spikes,
    }
    return [
        text.format("; ".join(own[:MOST_NAMED]) + "; and others" * (len(own) > MOST_NAMED))
        for text, own in named.items()
        if own
    ]
