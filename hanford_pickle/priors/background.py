"""What is thought of ln T before any field is fitted: a level, a shape and a trend."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy.sparse import csr_array, hstack

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.field_nodes import Nodes
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.flow.solvers.water_table import log_thickness
from hanford_pickle.priors.kriging_fit import krige_wells
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.uniform import UniformAquifer

LEVEL_SD = 2.0  # The sd of the mean ln T about that of the tests, where the case gives no mean.
ZONE_SD = 1.5  # The sd of a zone's mean ln T.
GUESS_SD = 0.5  # The sd of the factor on a guessed map. It lets the data undo a wrong guess.
SAME_THICKNESS = 2e-3  # A change of ln thickness below twice the error of an exact test is none.


@dataclass(frozen=True, eq=False)
class Background:
    """ln T is ``level + shape``, and ``trend`` times standard normals, and a stationary field.

    Under a water table the shape has the logarithm of the thickness, so that what is stationary
    is ln K.

    Attributes:
        shape: A value in each held cell, whose mean starts at 0.
        trend: A row for each node, and a column for each zone and for the guess.
        log_thickness: It belongs to the head that is believed so far; 0 without a water table.
        uniform_fit: The uniform aquifer from which a fit of drawdowns begins, if there is one.
        uniform_fits: One of each kind, if they describe the site well enough to be compared.
    """

    site: Site
    nodes: Nodes
    level: float
    shape: Floats
    trend: csr_array
    log_thickness: Floats
    uniform_fit: UniformAquifer | None = None
    uniform_fits: Sequence[UniformAquifer] = ()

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
        constant = csr_array(np.full((len(self.nodes), 1), LEVEL_SD))
        return replace(self, trend=hstack([self.trend, constant], format="csr"))

    def under(self, head: Floats) -> "Background":
        """The background for a better estimate of the water table."""
        moved = log_thickness(self.site, head, self.nodes.held)
        return replace(self, shape=self.shape + moved - self.log_thickness, log_thickness=moved)

    def has_thickness_of(self, other: "Background") -> bool:
        return bool(np.abs(self.log_thickness - other.log_thickness).max() < SAME_THICKNESS)

    def _at_tests(self, values: Floats) -> Floats:
        return self.nodes.held.by_cell(values)[self.site.tests.cells]


def create_background(
    site: Site, nodes: Nodes, level: float | None, uniform_fit: UniformAquifer | None = None
) -> Background:
    """Where ``level`` is not given, it is that of the tests, of the uniform fit or of the guess."""
    mesh, held = site.mesh, nodes.held
    areas = held.take(mesh.areas)

    def centred(values: Floats) -> Floats:
        return values - held.mean(areas * values) / held.mean(areas)

    columns = [csr_array((len(held), 0))]
    thickness: Floats = np.zeros(len(held))
    if site.zones is not None:
        zones = site.zones[held.cells]
        columns.append(picking(zones, int(held.largest(1.0 * zones)) + 1, ZONE_SD))
    if site.bottom is not None:
        thickness = log_thickness(site, _first_head(site, nodes), held)
    shape = centred(thickness)
    if site.guess is not None:
        # A guess of T has the thickness in it already.
        shape = centred(held.take(site.guess))
        columns.append(csr_array(GUESS_SD * shape[:, None]))
    trend = nodes.averaged(csr_array(hstack(columns)))
    background = Background(site, nodes, 0.0, shape, trend, thickness, uniform_fit)
    if level is None and len(site.tests) and not starts_from_theis(site):
        level = float(np.mean(background.departures[1]))
    elif level is None and site.transient is not None and site.transient.theis is not None:
        between = site.transient.between_wells(mesh)
        fitted = (uniform_fit or site.transient.theis).transmissivity
        level = float(np.log(fitted) - between @ held.in_mesh_order(shape))
    elif level is None:
        assert site.guess is not None
        level = mesh.sum(site.guess * mesh.areas) / mesh.sum(mesh.areas)
    return replace(background, level=level)


def starts_from_theis(site: Site) -> bool:
    """Whether the pumping tests outweigh the local ones, which often give a far lower T."""
    if site.transient is None or site.transient.theis is None or not len(site.tests):
        return False
    return not any(len(state.heads) for state in site.states)


def _first_head(site: Site, nodes: Nodes) -> Floats:
    """A first guess of the head, kriged from the observed heads and the given ones."""
    mesh, boundary = site.mesh, site.boundary
    places = np.vstack([mesh.midpoints_of(boundary.edges[boundary.has_head]), site.fixed_heads.xy])
    levels = np.append(boundary.head[boundary.has_head], site.fixed_heads.values)
    if not len(levels) + len(site.heads):
        seeps = site.own_seeps()
        order = np.argsort(np.concatenate(mesh.collect(mesh.numbers_of(seeps.cells))))
        outlets = site.leakage + site.drains + reduce(add, mesh.collect(seeps)).take(order)
        places, levels = outlets.xy, outlets.values
    few = slice(None, None, max(len(levels) // 20, 1))
    xy, values = np.vstack([site.heads.xy, places[few]]), np.append(site.heads.values, levels[few])
    known = replace(site.heads, xy=xy, values=values, sd=np.full(len(xy), np.nan))
    known = replace(known, cells=np.zeros(len(xy), dtype=int))
    return nodes.to_cells(krige_wells(known, nodes.points, mesh.extent, is_sloping=True)[0])
