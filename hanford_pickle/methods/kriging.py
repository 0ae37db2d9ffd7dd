"""Kriging: what the tests alone say of ln T."""

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.partition import HeldPart
from hanford_pickle.flow.solvers.water_table import solve_water_table
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.inverse.fitting import note_grain
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.observation_table import TEST
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.gaussian import LeftOut
from hanford_pickle.priors.kriging import Kriging
from hanford_pickle.priors.kriging_fit import FEWEST_TO_FIT, fit_kriging_with_grain
from hanford_pickle.site.data_places import data_extent
from hanford_pickle.site.layers import Layer
from hanford_pickle.site.settings import PriorSettings, Settings


def estimate_kriging(
    aquifer: Aquifer, background: Background, settings: Settings, notes: Notes
) -> Estimate:
    """In a case with the paper's weights this is the paper's kriging, as it is in PICKLE."""
    site, nodes, held = aquifer.site, background.nodes, background.nodes.held
    rows = np.arange(len(nodes)) if isinstance(held, HeldPart) else aquifer.grid.cells
    mean, variance = np.full(len(rows), background.level), np.zeros(len(rows))
    left_out, test_layers = [], site.mesh.layer[site.tests.cells]
    for number, layer in enumerate(site.layers or [Layer("", settings.prior)]):
        own, of_layer = nodes.layers[rows] == number, Notes() if len(site.layers) > 1 else notes
        mean[own], variance[own], found = _krige_layer(
            background.of_layer(number), rows[own], layer.prior, settings, of_layer
        )
        left_out.append(found)
        if of_layer is not notes:
            notes.add_of_layer(of_layer, layer.name)
    whole = held.in_mesh_order if isinstance(held, HeldPart) else aquifer.grid.gather
    field: Floats = whole(mean) + held.in_mesh_order(background.shape)
    log_thickness = None  # A stack's upper cells need it to fall dry.
    if site.tests_give_conductivity:
        log_conductivity = field - held.in_mesh_order(background.log_thickness)
        field = solve_water_table(aquifer.solver, site, log_conductivity)[0]
    elif site.bottom is not None and len(site.layers) > 1:
        log_thickness = held.in_mesh_order(background.log_thickness)
    return Estimate(
        field,
        np.zeros(len(aquifer.input_keys)),
        log_transmissivity_sd=np.sqrt(whole(variance)),
        log_thickness=log_thickness,
        left_out={
            TEST: LeftOut.joined(left_out)[np.argsort(np.argsort(test_layers, kind="stable"))]
        },
    )


def _krige_layer(
    background: Background, nodes: Ints, given: PriorSettings, settings: Settings, notes: Notes
) -> tuple[Floats, Floats, LeftOut]:
    """The mean less the shape and the variance at these nodes, and the tests left out."""
    background = for_kriging(background, given)
    if given.mean is not None:  # The shape has what sets this layer's mean apart.
        given = given.model_copy(update={"mean": background.level})
    kriging = krige(background, given, notes, is_strict=not settings.pickle.finishes)
    local, count = kriging.at(background.points[nodes]), len(background.site.tests)
    variance = local.variance
    if given.sd is None and count >= FEWEST_TO_FIT:
        variance *= count / (count - 3)  # The mean of a variance that was fitted to so few.
    if given.ratio not in (None, kriging.kernel.grain.ratio):
        notes.warnings.append(
            f"Finding the direction of prior.ratio takes tests in {FEWEST_TO_FIT} cells, so the "
            "field has no grain. Give prior.azimuth too, or use --method bayes."
        )
    return local.mean, variance, kriging.leave_one_out()


def for_kriging(background: Background, given: PriorSettings) -> Background:
    """Kriging finds the level from the tests. Without any, that of a guess is left uncertain."""
    is_set = given.mean is not None or len(background.site.tests)
    return background if is_set else background.with_free_level()


def krige(
    background: Background, given: PriorSettings, notes: Notes, *, is_strict: bool
) -> Kriging:
    """Fit the prior to ln T less its background's shape, and say where each value came from."""
    tests, extent = background.site.tests, data_extent(background.site)
    fixed = given if len(tests) else given.model_copy(update={"mean": background.level})
    points, departures = background.departures
    kriging, error = fit_kriging_with_grain(points, departures, tests.sd, extent, fixed, is_strict)
    if error:
        reason = "marginal likelihood of the tests; it is added to any stated sd"
        notes.choose("error of a test in kriging", error, reason)
    places = len(np.unique(tests.cells))
    values = {"mean": kriging.mean, "sd": kriging.kernel.sd, "length": kriging.kernel.length}
    assumed = []
    for name, value in values.items():
        if getattr(given, name) is None:
            is_fitted = name == "mean" or places >= FEWEST_TO_FIT
            reason = "marginal likelihood of the tests" if is_fitted else "assumed: too few tests"
            notes.choose(f"prior.{name}", value, reason)
            assumed += [] if is_fitted else [f"prior.{name} = {value:.3g}"]
    note_grain(kriging.kernel.grain, given, "the tests", notes, is_sought=not is_strict)
    if assumed:
        notes.warnings.append(
            f"Fitting the prior takes tests in {FEWEST_TO_FIT} cells and there are {places}, "
            f"so the run assumes {' and '.join(assumed)}. Give your own under [prior], or use "
            "--method bayes, which learns them from the heads too."
        )
    return kriging
