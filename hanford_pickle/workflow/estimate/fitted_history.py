"""What an estimate makes of a ``[history]``, as a result takes it."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inputs.case import Case
from hanford_pickle.model.forward import FIELD
from hanford_pickle.model.history_fit import simulate_history
from hanford_pickle.model.unknowns.recharge_series import pull_on_log_storativity
from hanford_pickle.model.unknowns.storativity import (
    history_storativity,
    usual_log_storativity,
)
from hanford_pickle.site.transient.history import FittedHistory, Record
from hanford_pickle.workflow.estimate.estimating import Estimated
from hanford_pickle.workflow.solution.aquifer_values import log_interval
from hanford_pickle.workflow.solution.hydrographs import (
    Hydrographs,
    solve_hydrographs,
)


def fitted_hydrographs(case: Case, run: Estimated) -> Hydrographs | None:
    """For an estimate. One that fitted no readings simulates them, if the case says how."""
    site, fitted, found = run.solution.site, run.history, run.found
    assert site.history is not None
    history, record = site.history, site.history.record
    if fitted is None:
        is_known = not (history.recharge and np.isnan(history.recharge.rates).any())
        is_asked = history.storativity and is_known and len(record) + len(history.times)
        return solve_hydrographs(case, run.solution) if is_asked else None
    maps: Floats = np.empty((0, len(site.mesh)))
    if len(history.times):
        mapped = replace(history, record=record.take(slice(1)))
        mapped = mapped.corrected(fitted.edges, fitted.corrections)
        aquifer = found.log_transmissivity, fitted.log_storativity, run.solution.head
        then = replace(site, history=mapped)
        maps = simulate_history(run.solution.solver, then, *aquifer, may_run_dry=True)[1]

    name, mesh, sds, pull = history_storativity(site), site.mesh, {}, 0.0
    logs = {FIELD: found.log_transmissivity, name: fitted.log_storativity}
    if found.sd_of is not None:
        nodes = run.aquifer.nodes
        areas = mesh.areas * mesh.is_highest
        at_nodes = nodes.pull_back(nodes.held.take(areas / mesh.sum(areas)))
        sds = {key: found.sd_of({key: at_nodes}) for key in logs}
        pull = pull_on_log_storativity(site, fitted.corrections, sds[name])
        sds[name] = float(np.hypot(sds[name], pull))
    parameters = {
        label: log_interval(mesh.mean_over(logs[key], mesh.is_highest), sds.get(key, np.nan))
        for label, key in (("transmissivity", FIELD), ("storativity", name))
    }
    if name in (run.realisations or {}):
        assert run.realisations is not None
        run.realisations[name] += usual_log_storativity(site)

    offsets = datums(record, fitted) * (record.reader < len(history.wells))
    datum, scatter = np.full((2, len(history.readers)), np.nan)
    is_last = np.diff(record.reader, append=-1) != 0
    datum[record.reader[is_last]] = offsets[is_last]
    scatter[record.reader[is_last]] = fitted.scatter[is_last]
    recharge, overview = {}, {"datum_sd": fitted.datum_sd}
    if history.recharge and len(fitted.corrections):
        recharge = {
            "time": fitted.edges[:-1],
            "observed": history.recharge.given(fitted.edges),
            "simulated": fitted.recharge,
            "sd": fitted.recharge_sd,
        }
        overview |= {"periods": fitted.edges.tolist(), "corrections": fitted.corrections.tolist()}
    return Hydrographs(
        history,
        fitted.log_storativity,
        fitted.simulated + offsets,
        maps,
        np.hypot(np.nan_to_num(fitted.change_sd), fitted.scatter),
        datum,
        scatter,
        {"value": parameters["storativity"]["value"], "log_sd": sds.get(name)},
        recharge,
        fitted.faults,
        parameters,
        overview | {"is_estimated": True},
        {f"{name}_sd": np.hypot(found.other_sds[name], pull)} if name in found.other_sds else {},
    )


def datums(record: Record, fitted: FittedHistory) -> Floats:
    """For each row, how far the readings stand above the flow model. That changes at each jump."""
    offsets, misses = fitted.datum[record.reader], record.value - fitted.simulated
    jumps = np.array([fault.row for fault in fitted.faults if fault.kind == "jump"], dtype=int)
    firsts = np.union1d(np.flatnonzero(np.diff(record.reader, prepend=-1)), jumps)
    for first, end in pairwise([*firsts, len(record)]):
        if record.reader[first] in record.reader[jumps] and np.isfinite(misses[first:end]).any():
            offsets[first:end] = np.nanmedian(misses[first:end])
    return offsets
