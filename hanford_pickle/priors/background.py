"""What is thought of ln T before any field is fitted: a level, a shape and a trend."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, hstack

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.field_nodes import Nodes
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.flow.solvers.water_table import layer_means, log_drying, log_thickness
from hanford_pickle.mesh.stack import NODE
from hanford_pickle.priors.kriging_fit import FEWEST_TO_FIT, krige_wells
from hanford_pickle.site.layers import Layer
from hanford_pickle.site.settings import PriorSettings
from hanford_pickle.site.site import Site
from hanford_pickle.site.subdomain import gather_site
from hanford_pickle.site.transient.uniform import UniformAquifer

LEVEL_SD = 2.0  # The sd of the mean ln T about that of the tests, where the case gives no mean.
# Guesses for several layers are mostly off together. Heads in layers that are well joined see only
# the total T, and would otherwise leave nearly all of it to any one layer.
APART_SD = 1.0
ZONE_SD = 1.5  # The sd of a zone's mean ln T.
GUESS_SD = 0.5  # The sd of the factor on a guessed map. It lets the data undo a wrong guess.
SAME_THICKNESS = 2e-3  # A change of ln thickness below twice the error of an exact test is none.


@dataclass(frozen=True, eq=False)
class Background:
    """ln T is ``level + shape``, and ``trend`` times standard normals, and a stationary field.

    Under a water table the shape has the logarithm of the thickness, so that what is stationary
    is ln K. With layers it has what sets the level of each apart.

    Attributes:
        shape: A value in each held cell, whose mean starts at 0.
        trend: A row for each node, and a column for each zone and for the guess.
        log_thickness: It belongs to the head that is believed so far; 0 without a water table.
        uniform_fit: The uniform aquifer from which a fit of drawdowns begins, if there is one.
        uniform_fits: One of each kind, if they describe the site well enough to be compared.
        drying: What ``shape`` and ``log_thickness`` lack in the cells that are dry, or nearly so.
    """

    site: Site
    nodes: Nodes
    level: float
    shape: Floats
    trend: csr_array
    log_thickness: Floats
    uniform_fit: UniformAquifer | None = None
    uniform_fits: Sequence[UniformAquifer] = ()
    drying: Floats | float = 0.0

    @property
    def first_aquifer(self) -> UniformAquifer:
        """The uniform fit, or else a confined aquifer with the usual values."""
        transient = self.site.transient
        assert transient is not None
        casings, storativity = transient.wells.usual_casing_radius, transient.usual_storativity
        usual = UniformAquifer(float(np.exp(self.level)), storativity, casing_radius=casings)
        return self.uniform_fit or usual

    @property
    def tests(self) -> Floats:
        """ln T at the tests, whether they gave T or K."""
        thickness = self._at_tests(self.log_thickness)
        return self.site.tests.values + self.site.tests_give_conductivity * thickness

    @property
    def points(self) -> Floats:
        """The nodes, as kriging takes them."""
        return np.hstack([self.nodes.points, self.trend.toarray()])

    @property
    def departures(self) -> tuple[Floats, Floats]:
        """The points of the tests, and their ln T less the shape."""
        cells = self.site.tests.cells
        return self.points[self.nodes.of(cells)], self.tests - self._at_tests(self.shape)

    def from_fit(self, fit: UniformAquifer) -> "Background":
        """The background that begins from another of the uniform fits."""
        rise = float(np.log(fit.transmissivity / self.first_aquifer.transmissivity))
        return replace(self, level=self.level + rise, uniform_fit=fit)

    def with_free_level(self) -> "Background":
        """The background with an uncertain level in each layer that states no mean."""
        layers = self.site.layers
        sds = np.array([LEVEL_SD * (one.prior.mean is None) for one in layers] or [LEVEL_SD])
        levels = layer_levels(self.nodes, sds)
        if len(guessed := [k for k, one in enumerate(layers) if one.has_guess and sds[k]]) > 1:
            sds[guessed], shared = APART_SD, np.sqrt(LEVEL_SD**2 - APART_SD**2)
            together = csr_array(shared * np.isin(self.nodes.layers, guessed)[:, None])
            levels = hstack([layer_levels(self.nodes, sds), together])
        return replace(self, trend=hstack([self.trend, levels], format="csr"))

    def of_layer(self, number: int) -> "Background":
        """The background with only the tests of one layer."""
        site = self.site
        own = site.tests.take(np.flatnonzero(site.mesh.layer[site.tests.cells] == number))
        return self if len(own) == len(site.tests) else replace(self, site=replace(site, tests=own))

    def under(self, head: Floats) -> "Background":
        """The background for a better estimate of the water table."""
        moved = log_thickness(self.site, head, self.nodes.held)
        drying = log_drying(self.site, head, self.nodes.held) if self.site.layers else 0.0
        shape = self.shape + moved - self.log_thickness
        return replace(self, shape=shape, log_thickness=moved, drying=drying)

    def has_thickness_of(self, other: "Background") -> bool:
        return bool(np.abs(self.log_thickness - other.log_thickness).max() < SAME_THICKNESS)

    def _at_tests(self, values: Floats) -> Floats:
        return self.nodes.held.by_cell(values)[self.site.tests.cells]


def layer_levels(nodes: Nodes, sds: ArrayLike) -> csr_array:
    """A column for each layer whose sd is not 0, with that sd at its nodes."""
    layers = np.flatnonzero(sds)
    return csr_array((nodes.layers[:, None] == layers) * np.asarray(sds)[layers])


def create_background(
    site: Site, nodes: Nodes, level: float | None, uniform_fit: UniformAquifer | None = None
) -> Background:
    """Where ``level`` is not given, it is that of the tests, of the uniform fit or of the guess.

    A layer with none of these begins at the mean level of the others.
    """
    mesh, held = site.mesh, nodes.held
    layers = site.layers or (Layer("", PriorSettings(mean=level), site.guess is not None),)
    layer = held.take(mesh.layer)
    columns = [csr_array((len(held), 0))]
    thickness: Floats = np.zeros(len(held))
    if site.zones is not None:
        zones = site.zones[held.cells]
        columns.append(picking(zones, int(held.largest(1.0 * zones)) + 1, ZONE_SD))
    if site.bottom is not None:
        thickness = log_thickness(site, _first_head(site, nodes), held)
    shape = thickness.copy()
    guessed = [layer == number for number, one in enumerate(layers) if one.has_guess]
    for own in guessed:  # A guess of T has the thickness in it already.
        assert site.guess is not None
        shape[own] = held.take(site.guess)[own]
    pattern = shape.copy()
    if site.bottom is not None and site.top is not None:  # One of K is thinned by the water table.
        is_of_k, height = np.isin(layer, site.saturated_guesses), held.take(site.top - site.bottom)
        pattern[is_of_k] -= np.log(height[is_of_k])
        shape[is_of_k] = (pattern + thickness)[is_of_k]
    means = layer_means(site, shape, held)
    shape, pattern = shape - means, pattern - layer_means(site, pattern, held)
    columns += [csr_array((GUESS_SD * pattern * own)[:, None]) for own in guessed]
    trend = nodes.averaged(csr_array(hstack(columns)))
    background = Background(site, nodes, 0.0, shape, trend, thickness, uniform_fit)

    levels = np.array([_level(background, *pair, means) for pair in enumerate(layers)])
    if np.isnan(levels).all():
        return replace(background, level=_fitted_level(background))
    level = float(np.nanmean(levels))
    return replace(background, level=level, shape=shape + np.nan_to_num(levels - level)[layer])


def _level(background: Background, number: int, layer: Layer, guessed: Floats) -> float:
    """The mean ln T of a layer by its own data, or NaN. Each held cell has its layer's guess."""
    own, site, held = background.of_layer(number), background.site, background.nodes.held
    if layer.prior.mean is not None:
        return layer.prior.mean
    if len(own.site.tests) and not starts_from_theis(site):
        return float(np.mean(own.departures[1]))
    has_fit = site.transient is not None and site.transient.theis is not None
    if site.guess is None or not layer.has_guess or (has_fit and len(site.layers) < 2):
        return np.nan
    return held.largest(np.where(held.take(site.mesh.layer) == number, guessed, -np.inf))


def _fitted_level(background: Background) -> float:
    site, shape = background.site, background.nodes.held.in_mesh_order(background.shape)
    assert site.transient is not None and site.transient.theis is not None
    fitted = (background.uniform_fit or site.transient.theis).transmissivity / site.layer_count
    whole = gather_site(site)
    transient = whole.transient or site.transient
    mean = site.mesh.summarise(lambda own: transient.between_wells(whole.mesh) @ own, shape)
    return float(np.log(fitted) - mean)


def starts_from_theis(site: Site) -> bool:
    """Whether the pumping tests outweigh the local ones, which often give a far lower T."""
    if site.transient is None or site.transient.theis is None or not len(site.tests):
        return False
    return not any(len(state.heads) for state in site.states)


def _first_head(site: Site, nodes: Nodes) -> Floats:
    """A first guess of the head, kriged from the observed heads and the given ones."""
    mesh, boundary, heads = site.mesh, site.boundary, site.heads + site.mean_levels
    places = np.vstack([mesh.midpoints_of(boundary.edges[boundary.has_head]), site.fixed_heads.xy])
    levels = np.append(boundary.head[boundary.has_head], site.fixed_heads.values)
    if not len(levels) + len(heads):
        seeps = site.own_seeps()
        order = np.argsort(np.concatenate(mesh.collect(mesh.numbers_of(seeps.cells))))
        outlets = site.leakage + site.drains + reduce(add, mesh.collect(seeps)).take(order)
        places, levels = outlets.xy, outlets.values
    few = slice(None, None, max(len(levels) // 20, 1))
    layers, head = site.mesh.layer[heads.cells], np.empty(len(nodes))
    # Each layer with enough wells has a guess of its own, and the others share that of all wells.
    is_own = np.isin(
        nodes.layers, np.flatnonzero(np.bincount(layers[layers >= 0]) >= FEWEST_TO_FIT)
    )
    for number in np.unique(groups := np.where(is_own, nodes.layers, NODE)):
        wells = heads.take(np.flatnonzero((layers == number) | (number == NODE)))
        xy, values = np.vstack([wells.xy, places[few]]), np.append(wells.values, levels[few])
        known = replace(wells, xy=xy, values=values, sd=np.full(len(xy), np.nan))
        known, own = replace(known, cells=np.zeros(len(xy), dtype=int)), groups == number
        head[own] = krige_wells(known, nodes.points[own], mesh.extent, is_sloping=True)[0]
    return nodes.to_cells(head)
