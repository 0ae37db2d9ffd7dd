"""Forecasts of drawdown in time, from all that an estimate fitted."""

from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.flow.discretisation.stores import Bores, Store
from hanford_pickle.flow.solvers.simulation import Medium
from hanford_pickle.inputs.case import Case
from hanford_pickle.model.forward import FIELD
from hanford_pickle.model.unknowns.storativity import STORATIVITY
from hanford_pickle.progress import Progress
from hanford_pickle.results.data import ResultData
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.transient import Transient, Wells
from hanford_pickle.workflow.forecast.carrying import Carried
from hanford_pickle.workflow.solution.aquifer_values import LOSSES, STORE_KEYS
from hanford_pickle.workflow.solution.drawdowns import (
    Drawdowns,
    readings_to_simulate,
    simulate,
    stated_storativity,
    stated_store,
)
from hanford_pickle.workflow.solution.solution import Solution

# The realisations fit the tests only to first order, so their spread is carried to first order
# too: by going this part of the way to each.
NUDGE = 0.01
SAME_WELL = 1e-3  # Of the width of the well field, which allows for rounded coordinates.


def forecast_drawdowns(
    case: Case, solution: Solution, earlier: ResultData, carried: Carried, progress: Progress
) -> Drawdowns:
    """Collective. The case's storativity serves only where the result did not estimate one.

    A second store or a casing that the case states takes the place of the result's.
    """
    site, summary = solution.site, earlier.summary
    transient = site.transient
    assert transient is not None
    level, known = summary.get("storativity") or {}, summary.get("transient", {})
    is_stated = transient.storativity or site.layer_storativity is not None
    if level.get("log_sd") is None and (is_stated or not level):
        log_storativity, level = stated_storativity(case, site)
    else:
        log_storativity = np.log(earlier.fields["storativity"])
    store = Store(*(known.get(key) or np.inf for key in STORE_KEYS))
    store = stated_store(case, store if known else None)
    wells = _Wells(transient, known.get("wells", []))
    field = solution.found.log_transmissivity
    medium = Medium(site, field, log_storativity, solution.head, store, wells.bores())
    found, simulation = simulate(solution.solver, medium, readings_to_simulate(case))
    stated = {key for key in STORE_KEYS if getattr(transient, key)}
    parameters = {k: v for k, v in summary.get("parameters", {}).items() if k not in stated}
    kept = ["unevenness"] if stated else ["unevenness", "other_types"]
    found = replace(
        found,
        sd=np.nan * found.sd,
        summary={"storativity": level} | ({"parameters": parameters} if parameters else {}),
        overview={key: known[key] for key in kept if key in known},
        wells=wells.rows(),
    )
    if not (drawn := earlier.realisations):
        return found

    def change(other: Medium) -> Floats:
        at_wells, maps = simulation.simulate(other)
        return np.append(at_wells - found.simulated, maps - found.maps)

    values, count = np.append(found.simulated, found.maps), len(drawn[FIELD])
    # A uniform aquifer misses any one well by as much as it missed those that were read.
    variances = (known.get("unevenness", 0.0) * values) ** 2
    for draw in range(count):
        own = {name: rows[draw] for name, rows in drawn.items()}
        theirs = Store(*(own[key] for key in STORE_KEYS)) if STORE_KEYS[0] in own else store
        near, other_kind = _split(store, theirs.stated_over(transient))
        storage = medium.log_storativity
        nudged = Medium(
            towards(site, carried.site(draw)),
            field + NUDGE * (own[FIELD] - earlier.log_transmissivity),
            storage + NUDGE * (own.get(STORATIVITY, storage) - storage),
            medium.head,
            near,
            wells.bores(own),
        )
        departure = change(nudged) / NUDGE
        if other_kind.kind != store.kind:  # No nudge leads there.
            departure += change(replace(medium, store=other_kind))
        variances += departure**2 / count
        progress.advance(draw + 1, count)
    sd, map_sds = np.split(np.sqrt(variances), [len(found.simulated)])
    maps = enumerate(map_sds.reshape(found.maps.shape), 1)
    return replace(found, sd=sd, fields={f"drawdown_{number}_sd": one for number, one in maps})


def _split(store: Store, drawn: Store) -> tuple[Store, Store]:
    """The store a nudge nearer to a realisation's, and the store of the realisation's kind."""
    own, theirs = (np.array([one.resistance, one.storativity]) for one in (store, drawn))
    is_shared = np.isfinite(own) & np.isfinite(theirs)
    ratios = np.divide(theirs, own, np.ones(2), where=is_shared)
    return Store(*own * ratios**NUDGE), Store(*np.where(is_shared, own, theirs))


class _Wells:
    """What a result knows of the bores of a case's wells."""

    def __init__(self, transient: Transient, known: list[dict[str, Any]]) -> None:
        self._known, self._same = known, same_wells(transient.wells, known)
        self._stated, self._is_open = (
            Bores.stated(transient),
            np.isnan(transient.wells.casing_radius),
        )
        self._losses = np.array([well[key] for key in ("loss", "square_loss") for well in known])
        self._casings = np.array(
            [well.get("casing_radius", {}).get("value", 0.0) for well in known]
        )

    def bores(self, drawn: Columns | None = None) -> Bores:
        """Those of the estimate, or a nudge nearer to those of a realisation."""
        losses, casings, drawn = self._losses, self._casings, drawn or {}
        losses = losses + NUDGE * (drawn.get(LOSSES, losses) - losses)
        casings = self._same @ (
            casings ** (1 - NUDGE) * drawn.get("casing_radius", casings) ** NUDGE
        )
        casings = np.where(self._is_open & (casings > 0), casings, self._stated.casing_radius)
        loss, square_loss = losses.reshape(2, -1) @ self._same.T
        return Bores(loss, square_loss, casings)

    def rows(self) -> list[dict[str, Any]]:
        """The intervals of each well, as the estimate's summary has them."""
        rows = []
        for same, is_open in zip(self._same, self._is_open, strict=True):
            known = self._known[same.argmax()] if same.any() else {}
            keys = ("skin", "casing_radius") if is_open else ("skin",)
            rows.append({key: known[key] for key in keys if key in known})
        return rows


def same_wells(wells: Wells, known: list[dict]) -> Floats:
    """From the values of the estimate's wells to those at the same place.

    The wells of a nest share a place, and are told apart by their names.
    """
    same = np.zeros((len(wells), len(known)))
    names, places = [well["name"] for well in known], [[well["x"], well["y"]] for well in known]
    for own, name in enumerate(wells.names if known else ()):
        is_there = np.hypot(*(wells.xy[own] - places).T) <= SAME_WELL * np.ptp(places, axis=0).max()
        is_named = np.equal(names, name) if name in names else ~np.isin(names, wells.names)
        if (is_same := is_there & is_named).sum() == 1:
            same[own] = is_same
    return same


def towards(site: Site, drawn: Site) -> Site:
    """The site with all that was estimated of it a nudge nearer to a realisation."""

    def nudged(own: Any, theirs: Any, *names: str) -> dict[str, Any]:
        pairs = {name: (getattr(own, name), getattr(theirs, name)) for name in names}
        return {
            k: one + NUDGE * (other - one) for k, (one, other) in pairs.items() if one is not None
        }

    parts = nudged(site, drawn, "recharge", "log_leakance")
    for name, columns in (("boundary", ("head", "inflow")), ("pumping", ("values",))):
        own = getattr(site, name)
        parts[name] = replace(own, **nudged(own, getattr(drawn, name), *columns))
    for name in ("leakage", "drains", "barriers"):
        rows, theirs = getattr(site, name), getattr(drawn, name).conductance
        ratios = np.divide(theirs, rows.conductance, np.ones(len(theirs)), where=theirs > 0)
        parts[name] = replace(rows, conductance=rows.conductance * ratios**NUDGE)
    return replace(site, **parts)
