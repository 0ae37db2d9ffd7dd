"""What an estimate took up at the call of its data, and where it still contradicts them."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints, Mask
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.inverse.open_inputs import PATTERN
from hanford_pickle.inverse.trials import SMOOTH_ERROR
from hanford_pickle.results.validation import Z_95
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.history import FittedHistory
from hanford_pickle.workflow.solution import tables
from hanford_pickle.workflow.solution.solution import Solution

MISSED = 3.0  # A miss of so many standard deviations is no accident.
FLOW_MISSED = 4.0  # Any one of many gauges may contradict the model, so each has more room.
FEWEST_TO_LEAVE_OUT = 6
SMALL_BIAS = 0.4  # Tests are often off by this much in ln T, which is a factor of 1.5.
# The heads are left unexplained if the flow misses them by this share of their own spread.
UNEXPLAINED = 0.5
ROUNDING = 1e-8  # Still water has no spread, and a solve misses it by up to this share of its head.
# The most varied aquifers have an sd of 3 to 4 in ln T, and a smoothed estimate of them has less.
WILDEST_SD, WILDEST_CELL = 4.0, 12.0
NEARLY_DRY = 0.1  # In metres or feet, a cell with less water has a T far below its layer's.
# Guessed flows are seldom off by more, and T in ft²/d for m²/d is off by 10.8.
WILDEST_FACTOR = 7.0
# A hydrograph has changes of its own if its variance is so many times that of its noise. A flow
# that explains less than the second share of them is driven by other stresses than the site.
CLEAR_CHANGES, FEW_CHANGES = 3.0, 0.1
LARGEST_STORATIVITY = 1.0


def with_verdict(solution: Solution, fitted: FittedHistory | None = None) -> Solution:
    """Collective. The solution with the outcome of each adoption, and with its contradictions."""
    found = solution.found
    if found.objective is None:  # Kriging fits no model that its data could contradict.
        return solution
    wells = tables.well_table(solution)
    adopted = [
        replace(one, outcome=one.outcome or _outcome(solution, one.name)) for one in found.adopted
    ]
    contradictions = [
        *found.contradictions,
        *_of_wild_field(solution),
        *_of_wild_flows(solution),
        *_by_layer(_of_tests, solution, wells),
        *_by_layer(_of_heads, solution, wells),
        *_of_flows(solution),
        *(_of_hydrographs(solution, fitted) if fitted else ()),
    ]
    return replace(
        solution, adopted=adopted, contradictions=solution.solver.teams.comm.bcast(contradictions)
    )


def _outcome(solution: Solution, name: str) -> str:
    mesh, fields = solution.site.mesh, solution.fields
    if name == SMOOTH_ERROR:
        rms = np.sqrt(mesh.mean((fields["head_map"] - solution.head) ** 2))
        return f"The wells see {rms:.2g} rms more or less than the flow gives; head_map has that."
    if name == PATTERN:
        low, high = mesh.summarise(
            lambda own: np.percentile(own, [5, 95]), fields["recharge_factor"]
        )
        return f"In nine cells of ten it multiplies the recharge by {low:.2g} to {high:.2g}."
    if name.startswith("boundary."):
        return _of_boundary(solution, int(name.partition(".")[2]))
    rows = [row for row in tables.factor_rows(solution) if row["kind"] == name]
    rows.sort(key=lambda row: -abs(np.log(row["value"])) / row["log_sd"])
    parts = []
    for row in rows:
        low, value, high = (
            row.get("assumed", 1.0) * row["value"] * np.exp(Z_95 * row["log_sd"] * np.arange(-1, 2))
        )
        where = " in ".join(filter(None, (row["name"], row.get("survey"))))
        parts.append(f"{value:.3g} ({low:.3g} to {high:.3g}){' for ' * bool(where)}{where}")
    if "assumed" in rows[0]:
        return f"The case has none. As a flow per area, it comes to {listing(parts, 5)}."
    return f"The factor on what the case gives is {listing(parts, 5)}."


def _of_boundary(solution: Solution, number: int) -> str:
    rises, inflows = [], []
    for state in solution.states.values():
        found, given = state.site.boundary, state.solver.site.boundary
        rows = given.stretches[number].rows
        rises.append((found.head - given.head)[rows[given.has_head[rows]]])
        inflows.append((found.inflow[rows].sum(), given.inflow[rows].sum()))
    names = solution.site.boundary.stretches[number].names
    of_name = f" of {names[0]}" if names else ""
    if len(rise := np.concatenate(rises)):
        return f"The heads{of_name} move by {rise.min():+.2g} to {rise.max():+.2g}."
    found_inflow, given_inflow = max(inflows, key=lambda pair: abs(pair[0] - pair[1]))
    return (
        f"The inflow{of_name} comes to {found_inflow:.3g}, where the case gives {given_inflow:.3g}."
    )


def _of_wild_field(solution: Solution) -> Iterator[str]:
    """Each layer is judged about its own mean, since an aquifer may lie on a clay.

    A field is not wild for following the case's guess, nor for the cells that fall dry.
    """
    site, field = solution.site, solution.found.log_transmissivity
    mesh, is_wet = site.mesh, np.ones(len(field), dtype=bool)
    if len(site.layers) > 1 and site.bottom is not None:
        is_wet = (solution.head - site.bottom > NEARLY_DRY) | ~mesh.has_cell_below

    def variation(values: Floats, is_inside: Mask) -> tuple[float, float]:
        share = is_inside / max(mesh.sum(1.0 * is_inside), 1)
        departures = np.abs(values - mesh.sum(share * values)) * is_inside
        return np.sqrt(mesh.sum(share * departures**2)), max(mesh.collect(departures.max()))

    fields = [field] if site.guess is None else [field, field - site.guess]
    for layer in range(site.layer_count):
        is_inside = mesh.layer == layer
        spread, largest = min(variation(one, is_inside & is_wet) for one in fields)
        tests = is_inside[site.tests.cells]
        tested = np.std(site.tests.values[tests]) if tests.any() else 0.0
        if spread > max(WILDEST_SD, 1.5 * tested) or largest > max(WILDEST_CELL, 4 * tested):
            where = f' in "{site.layers[layer].name}"' if len(site.layers) > 1 else ""
            yield (
                f"To fit the heads, ln T{where} has to vary by an sd of {spread:.2g} and by up to "
                f"{largest:.2g}, which no aquifer does. {_what_to_loosen(solution)}"
            )


def _of_wild_flows(solution: Solution) -> Iterator[str]:
    """Heads fix only the ratio of flow to T, so tests in a wrong unit pass for a wrong flow."""
    # A pattern can take over the level of the recharge.
    names = ("recharge" if one.name == PATTERN else one.name for one in solution.found.adopted)
    for name in dict.fromkeys(names):
        factors = [
            abs(_total(state.site, name) / given)
            for state in solution.states.values()
            if (given := _total(state.solver.site, name))
        ]
        if factors and not 1 / WILDEST_FACTOR < (factor := np.median(factors)) < WILDEST_FACTOR:
            key = f"{name}.sd" if name.startswith("boundary.") else f"uncertain.{name}"
            yield (
                f"The data fit only if the flow of {name} is {factor:.2g} times what the case "
                "gives. Check its unit, and that of T. If it is so rough a guess, correct it, or "
                f"declare it with {key}."
            )


def _total(site: Site, name: str) -> float:
    """The flow that the site gives for an input, or 0 if that is no flow that the case states."""
    if name == "recharge" and not site.has_assumed_recharge:
        return site.mesh.sum(np.abs(site.cell_recharge) * site.mesh.areas)
    if name == "pumping":
        return float(np.abs(site.pumping.values).sum())
    if name.startswith("boundary."):
        stretch = site.boundary.stretches[int(name.partition(".")[2])]
        return float(site.boundary.inflow[stretch.rows].sum())
    return 0.0


def _by_layer(
    judge: Callable[[Solution, Columns], Iterator[str]], solution: Solution, wells: Columns
) -> Iterator[str]:
    """All wells together, or else each layer's alone, since opposite biases would cancel."""
    yield from (overall := [*judge(solution, wells)])
    for number, layer in enumerate(solution.site.layers if "layer" in wells else (), 1):
        is_own = (wells["layer"] == number) & (wells["lowest_layer"] == number)
        own = {name: column[is_own] for name, column in wells.items()}
        yield from (f'Layer "{layer.name}": {text}' for text in judge(solution, own) if not overall)


def _of_tests(solution: Solution, wells: Columns) -> Iterator[str]:
    """Scatter among the tests is learned as their error. Only a bias contradicts the model."""
    is_trusted = (wells["kind"] == tables.kind_of_tests(solution.site)) & ~wells["suspect"]
    if not len(misses := wells["residual"][is_trusted]):
        return
    if len(misses) >= FEWEST_TO_LEAVE_OUT:
        # A field can meet each test with a dent, and still disagree with them all.
        misses = max(misses, (wells["observed"] - wells["left_out"])[is_trusted], key=_bias_in_sd)
    if _bias_in_sd(misses) > MISSED:
        bias = float(misses.mean())
        yield (
            f"The estimate contradicts the tests: on average it is {np.exp(abs(bias)):.3g} times "
            f"too {'low' if bias > 0 else 'high'} for them. Check the units of T and of every "
            f"rate. {_what_to_loosen(solution)}"
        )


def _bias_in_sd(misses: Floats) -> float:
    """The mean over its standard error, which is taken as no less than a bias worth telling."""
    error = misses.std() / np.sqrt(max(len(misses) - 1, 1))
    return float(abs(misses.mean()) / max(error, SMALL_BIAS / MISSED))


def _of_heads(solution: Solution, wells: Columns) -> Iterator[str]:
    """Noise scatters the heads about the flow. A flow that lies beside them all is another one."""
    is_trusted = (wells["kind"] == "head") & ~wells["suspect"]
    if is_trusted.sum() < FEWEST_TO_LEAVE_OUT:
        return
    residuals, spread = wells["residual"][is_trusted], wells["observed"][is_trusted].std()
    bias, error = residuals.mean(), residuals.std() / np.sqrt(len(residuals) - 1)
    rounding = ROUNDING * np.abs(wells["observed"][is_trusted]).max()
    if abs(bias) > max(UNEXPLAINED * spread, MISSED * error, rounding):
        yield (
            f"The estimate contradicts the heads: on average it is {abs(bias):.2g} too "
            f"{'low' if bias > 0 else 'high'} for them, and they spread by only {spread:.2g}. "
            f"Check their datum and that of the boundaries. {_what_to_loosen(solution)}"
        )


def _of_hydrographs(solution: Solution, fitted: FittedHistory) -> Iterator[str]:
    """The wells' datums and drifts can hide a flow that misses their levels or their changes."""
    site, levels = solution.site, solution.site.mean_levels
    assert site.history is not None
    record = site.history.record
    is_level = np.isfinite(record.value) & (record.reader < len(site.history.wells))
    wells, observed = record.reader[is_level], record.value[is_level]
    means = {"observed": levels.values, "residual": fitted.datum[np.unique(wells)]}
    kinds = {"kind": np.full(len(levels), "head"), "suspect": np.zeros(len(levels), bool)}
    yield from _of_heads(solution, means | kinds)
    if (changes := _explained_changes(wells, observed, fitted.simulated[is_level])) < FEW_CHANGES:
        yield (
            f"The estimate follows {max(changes, 0):.0%} of the wells' changes of level. "
            "Check the sign, the unit and the dates of each series, and look for a stress that the "
            "history lacks, such as pumping near them."
        )
    if (storativity := np.exp(site.mesh.mean(fitted.log_storativity))) > LARGEST_STORATIVITY:
        yield (
            f"The levels fit only with a storativity of {storativity:.2g}, which is more than any "
            "pores hold. Check the unit of time, and that of each rate."
        )


def _explained_changes(wells: Ints, observed: Floats, simulated: Floats) -> float:
    """The median share of a well's variance in time that is simulated, apart from its noise.

    Second differences have six times the variance of that noise, and little of a smooth curve.
    Only wells whose changes stand out from the noise count. If there are none, it is 1. It is 0 if
    the misses of all wells together have over twice the variance of their changes.
    """
    shares, excess, starts = [], 0.0, np.flatnonzero(np.diff(wells)) + 1
    for own, misses in zip(
        *(np.split(v, starts) for v in (observed, observed - simulated)), strict=True
    ):
        if len(own) >= FEWEST_TO_LEAVE_OUT:
            excess += misses.var() - 2 * own.var()
            noise = min(np.mean(np.diff(one, 2) ** 2) for one in (own, misses)) / 6
            if own.var() > CLEAR_CHANGES * noise:
                shares.append((own.var() - misses.var()) / (own.var() - noise))
    return 0.0 if excess > 0 else float(np.median(shares)) if shares else 1.0


def _of_flows(solution: Solution) -> Iterator[str]:
    missed = [
        row["name"]
        + (f' in "{row["survey"]}"' if row.get("survey") else "")
        + f" ({row['simulated']:.3g} for {row['observed']:.3g})"
        for row in tables.flow_rows(solution)
        if abs(row["simulated"] - row["observed"]) > FLOW_MISSED * row["sd"]
    ]
    if missed:
        yield (
            f"The estimate misses {counted(len(missed), 'measured flow')} by over "
            f"{FLOW_MISSED:g} sd: {listing(missed)}. Check the sign (a flow is into the aquifer, a "
            f"gain out of it) and the stages. {_what_to_loosen(solution)}"
        )


def _what_to_loosen(solution: Solution) -> str:
    """Advice that names what the case itself takes as exact."""
    site = solution.site
    exact = [f"uncertain.{key} = 0" for key, sd in site.uncertain if sd == 0 and key != "automatic"]
    exact += [
        f"boundary.{k}.sd = 0" for k, one in enumerate(site.boundary.stretches) if one.is_exact
    ]
    if not (site.lacks_recharge or np.any(site.recharge)):
        exact.append("recharge = 0")
    if not site.uncertain.automatic:
        exact.append("uncertain.automatic = false")
    if exact:
        return f"The case holds inputs fixed by {listing(exact)}; remove that if they are guesses."
    return "Look for water that the case lacks, such as a tributary, an outlet or pumping."
