"""The numbers that a pumping test is made for, each with its 95% interval."""

from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.flow.solvers.simulation import Medium
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.model.forward import FIELD
from hanford_pickle.model.unknowns.bores import CASING, LARGEST_GAIN, SKIN, SQUARE_LOSS
from hanford_pickle.model.unknowns.leakance import LEAKANCE_FACTOR
from hanford_pickle.model.unknowns.second_store import OF_STORE, RIVAL
from hanford_pickle.model.unknowns.storativity import STORATIVITY, usual_log_storativity
from hanford_pickle.results.validation import Z_95
from hanford_pickle.site.site import Site

LOSSES = "well_losses"  # In realisations: ``B`` of every well, and then ``C``.
STORE_KEYS = "resistance", "second_storativity"
SIDES = Z_95 * np.array([0.0, -1.0, 1.0])


def aquifer_summary(found: Estimate, medium: Medium) -> dict[str, Any]:
    """T, K and S are the geometric means between the wells, summed over the layers. Collective."""
    site, water_table, sd_of = medium.site, medium.water_table, found.sd_of
    assert site.transient is not None and sd_of is not None
    logs = {
        "transmissivity": _total(found, medium, FIELD, medium.log_transmissivity),
        "storativity": _total(found, medium, STORATIVITY, medium.log_storativity),
    }
    if water_table and len(site.layers) < 2:
        between, (mean, sd) = site.transient.between_wells(site.mesh), logs["transmissivity"]
        logs["conductivity"] = mean - float(between @ np.log(water_table.thickness)), sd
        logs["storativity"] = logs.pop("storativity")
    for key, name in zip(STORE_KEYS, OF_STORE, strict=True):
        if name in found.others:
            logs[key] = found.others[name][0], found.parameter_sds[name][0]
    parameters = {key: log_interval(*own) for key, own in logs.items()}
    level = {"value": parameters["storativity"]["value"], "log_sd": logs["storativity"][1]}
    summary: dict[str, Any] = {"storativity": level, "parameters": parameters}
    if site.log_leakance is not None:
        fields = {
            "transmissivity": (FIELD, medium.log_transmissivity),
            "storativity": (STORATIVITY, medium.log_storativity),
            "leakance": (LEAKANCE_FACTOR, site.log_leakance),
        }
        summary["layer_parameters"] = [
            {"name": site.layers[number].name}
            | {
                key: log_interval(float(between @ values), sd_of({name: between}))
                for key, (name, values) in fields.items()
                if number or key != "leakance"
            }
            for number, between in between_by_layer(site).items()
        ]
    return summary


def between_by_layer(site: Site) -> dict[int, Floats]:
    """For each layer that lies between the wells, the weights of a mean there."""
    assert site.transient is not None
    between, layer = site.transient.between_wells(site.mesh), site.mesh.layer
    shares = {number: between * (layer == number) for number in np.unique(layer[between > 0])}
    return {int(number): own / own.sum() for number, own in shares.items()}


def _total(found: Estimate, medium: Medium, name: str, logs: Floats) -> tuple[float, float]:
    """The mean and the sd of the logarithm of a sum over the layers."""
    assert found.sd_of is not None
    weights = np.array([*between_by_layer(medium.site).values()])
    parts = np.exp(weights @ logs)
    return float(np.log(parts.sum())), found.sd_of({name: parts / parts.sum() @ weights})


def bore_rows(found: Estimate, medium: Medium) -> list[dict[str, Any]]:
    """For each well, any skin that was estimated, and the casing radius if it is pumped."""
    transient = medium.site.transient
    assert transient is not None and medium.bores is not None
    point, sds = found.others, found.parameter_sds
    rows: list[dict[str, Any]] = [{} for _ in transient.wells.names]
    for well, (cell, row) in enumerate(zip(transient.wells.cells, rows, strict=True)):
        if sds[SKIN][well]:
            losses = point[LARGEST_GAIN][well] * np.expm1(
                point[SKIN][well] + sds[SKIN][well] * SIDES
            )
            row["skin"] = _interval(2 * np.pi * np.exp(medium.log_transmissivity[cell]) * losses)
        if well in transient.pumps and (casing := medium.bores.casing_radius[well]):
            row["casing_radius"] = _interval(casing * np.exp(sds[CASING][well] * SIDES))
    return rows


def in_plain_terms(drawn: Columns, found: Estimate, medium: Medium, site: Site) -> None:
    """Turn the realisations of the unknowns into what a result keeps, on the ``site``'s cells."""
    transient = medium.site.transient
    assert transient is not None and medium.bores is not None
    drawn[STORATIVITY] += usual_log_storativity(site, transient)
    # To first order, since that is how a realisation makes up for its skins by its S.
    point, skins = found.others, drawn.pop(SKIN) - found.others[SKIN]
    losses = medium.bores.loss + drawn.pop(LARGEST_GAIN) * np.exp(point[SKIN]) * skins
    drawn[LOSSES] = np.hstack([losses, drawn.pop(SQUARE_LOSS)])
    drawn["casing_radius"] = transient.wells.usual_casing_radius * np.exp(drawn.pop(CASING))
    own = np.tile([medium.store.resistance, medium.store.storativity], (len(losses), 1))
    for key, name, values in zip(STORE_KEYS, OF_STORE, drawn.pop(RIVAL, own).T, strict=True):
        if name in drawn:
            values = values * np.exp(drawn.pop(name)[:, 0] - point[name])
        drawn[key] = values


def log_interval(mean: float, sd: float) -> dict[str, float]:
    """A value and its 95% interval, from the mean and the sd of its logarithm, if that is known."""
    return _interval(np.exp(mean + np.append(0.0, sd * SIDES[1:])))


def _interval(values: Floats) -> dict[str, float]:
    return dict(zip(("value", "low", "high"), values.tolist(), strict=True))
