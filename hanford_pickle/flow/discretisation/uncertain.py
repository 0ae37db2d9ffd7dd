"""Inputs that are not known exactly, as unknowns with a standard normal prior."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.site.site import KNOWN, Boundary, Site, Stretch
from hanford_pickle.site.trend import head_trend

MOST_LANDMARKS = 200
SMALLEST_TERM = 1e-4  # The series along a stretch ends at this share of its largest variance.
INFLOW, STAGE, LAKE = "inflow", "stage", "lake"
OWN_FACTORS = ("recharge", "pumping")  # The others are of the aquifer, and hold in every survey.


class InputKey(NamedTuple):
    """What an uncertain input is, whichever other inputs are uncertain beside it.

    Attributes:
        kind: ``INFLOW``, ``STAGE``, ``LAKE``, or the key under ``[uncertain]``.
        stretch: The number of the boundary entry that it belongs to, or −1.
        part: The first edge of an inflow, the term of a stage, the row of a pump, or a name.
        survey: The survey that has it; 0 for the top, and for one that all surveys share.
    """

    kind: str
    stretch: int
    part: int | str
    survey: int = 0


@dataclass(frozen=True, eq=False)
class Multiplier:
    """An uncertain factor on the recharge, a pumping rate, or a conductance.

    Attributes:
        rows: The rivers or drains, the barrier's segments or the pump that it multiplies.
        given: Their total without it; for a barrier, its mean conductance along its length.
    """

    kind: str
    name: str
    log_sd: float
    rows: Ints
    given: float


class UncertainInputs:
    """What one standard deviation of each unknown does to the site.

    The unknowns are the inflows, the terms of each series of boundary heads, the lakes' inflows and
    the factors. Each attribute but the first two is a matrix with a column for every unknown.

    Attributes:
        keys: What each unknown is.
        factors: The last unknowns, in order.
        edge_inflows: Adds to the inflow of each boundary edge.
        edge_heads: Adds to its head.
        node_inflows: Adds to what each bore or lake gets from outside.
        log_factors: Adds to the logarithm of each factor.
        on_conductances: Adds to that of each conductance; likewise ``on_recharge``,
            ``on_pumps`` and ``on_barriers``.
    """

    def __init__(self, site: Site) -> None:
        self._site, self.factors = site, multipliers(site)
        edges, places = len(site.boundary.edges), np.arange(len(self.factors))
        log_sd = np.array([factor.log_sd for factor in self.factors])
        diagonal = csr_array((log_sd, (places, places)), shape=(len(places), len(places)))
        stages, stage_keys = _head_shapes(site)
        self.keys = _inflow_keys(site.boundary) + stage_keys
        nodes, unknown = site.nodes, site.nodes.unknown
        self.keys += [InputKey(LAKE, -1, nodes.names[lake]) for lake in unknown]
        lakes = picking(unknown, len(nodes)).T * nodes.inflow_sd[unknown]
        for one in self.factors:
            part = int(one.rows[0]) if one.kind == "pumping" else one.name
            self.keys.append(InputKey(one.kind, -1, part))
        stacked = csr_array(block_diag([_inflow_shapes(site), stages, lakes, diagonal]))
        self.edge_inflows, self.edge_heads = stacked[:edges], stacked[edges : 2 * edges]
        self.node_inflows = stacked[2 * edges : 2 * edges + len(nodes)]
        self.log_factors = stacked[2 * edges + len(nodes) :]
        self.on_recharge = self._spread("recharge", 1)
        self.on_conductances = self._spread("conductance", len(site.head_dependent))
        self.on_pumps = self._spread("pumping", len(site.pumping))
        self.on_barriers = self._spread("barriers", len(site.barriers))

    def __len__(self) -> int:
        return int(self.log_factors.shape[1])

    def apply(self, unknowns: Floats | None) -> Site:
        """The site with its inputs so many standard deviations from what was given."""
        site, boundary = self._site, self._site.boundary
        if unknowns is None or not unknowns.any():
            return site
        head = boundary.head + self.edge_heads @ unknowns
        inflow = boundary.inflow + self.edge_inflows @ unknowns
        nodes = replace(site.nodes, inflows=site.nodes.inflows + self.node_inflows @ unknowns)
        site = replace(site, boundary=replace(boundary, head=head, inflow=inflow), nodes=nodes)
        return multiplied(site, self.factors, np.exp(self.log_factors @ unknowns))

    def _spread(self, kind: str, count: int) -> csr_array:
        pairs = [(row, k) for k, f in enumerate(self.factors) if f.kind == kind for row in f.rows]
        places = tuple(np.array(pairs, dtype=int).reshape(-1, 2).T)
        shape = (count, len(self.factors))
        return csr_array((np.ones(len(pairs)), places), shape=shape) @ self.log_factors


def share_inputs(by_survey: list[UncertainInputs]) -> tuple[list[InputKey], list[csr_array]]:
    """The inputs of all surveys, with the top's first, and the matrix that picks each survey's."""
    numbers: dict[InputKey, int] = {}
    columns = []
    for survey, inputs in enumerate(by_survey):
        own = (INFLOW, STAGE, *OWN_FACTORS)
        keys = [key._replace(survey=survey) if key.kind in own else key for key in inputs.keys]
        columns.append(np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=int))
    return list(numbers), [picking(picked, len(numbers)) for picked in columns]


def multiplied(site: Site, factors: list[Multiplier], values: Floats) -> Site:
    """The site with a value for each of these factors."""
    scales = {
        "recharge": np.ones(1),
        "conductance": np.ones(len(site.head_dependent)),
        "pumping": np.ones(len(site.pumping)),
        "barriers": np.ones(len(site.barriers)),
    }
    for factor, value in zip(factors, values, strict=True):
        scales[factor.kind][factor.rows] = value
    ends = np.cumsum([len(site.leakage), len(site.drains)])
    leakage, drains, _ = np.split(site.head_dependent.conductance * scales["conductance"], ends)
    return replace(
        site,
        recharge=site.recharge * scales["recharge"][0],
        pumping=replace(site.pumping, values=site.pumping.values * scales["pumping"]),
        leakage=replace(site.leakage, conductance=leakage),
        drains=replace(site.drains, conductance=drains),
        barriers=replace(site.barriers, conductance=site.barriers.conductance * scales["barriers"]),
    )


def multipliers(site: Site) -> list[Multiplier]:
    """The factors that the site declares uncertain."""
    sd, found = site.uncertain, []
    if sd.recharge:
        total = site.mesh.sum(site.cell_recharge * site.mesh.areas)
        found.append(Multiplier("recharge", "", sd.recharge, np.zeros(1, dtype=int), total))
    if sd.conductance:
        reaches = np.array(names := site.leakage.reaches + site.drains.reaches)  # Not seepage.
        for name in dict.fromkeys(names):
            rows = np.flatnonzero(reaches == name)
            total = float(site.head_dependent.conductance[rows].sum())
            found.append(Multiplier("conductance", name, sd.conductance, rows, total))
    if sd.barriers:
        barriers, lengths = site.barriers, site.barriers.lengths
        for name, own in barriers.rows_by_name.items():
            mean = float(np.average(barriers.conductance[own], weights=lengths[own]))
            if mean:
                found.append(Multiplier("barriers", name, sd.barriers, own, mean))
    if sd.pumping:
        for row, name in enumerate(site.pumping.names):
            rate = float(site.pumping.values[row])
            found.append(Multiplier("pumping", name, sd.pumping, np.array([row]), rate))
    return found


def _inflow_keys(boundary: Boundary) -> list[InputKey]:
    stretches, firsts = np.full(len(boundary.edges), -1), np.zeros(len(boundary.unknown_sd), int)
    for number, stretch in enumerate(boundary.stretches):
        stretches[stretch.rows] = number
    rows = np.flatnonzero(boundary.unknown != KNOWN)[::-1]
    firsts[boundary.unknown[rows]] = rows
    return [InputKey(INFLOW, int(stretches[row]), row) for row in firsts.tolist()]


def _inflow_shapes(site: Site) -> csr_array:
    boundary = site.boundary
    rows = np.flatnonzero(boundary.unknown != KNOWN)
    unknown, lengths = boundary.unknown[rows], site.mesh.lengths_of(boundary.edges[rows])
    # It is shared like the best guess, which follows a line and not its steps, unless that is 0.
    guesses = np.abs(boundary.inflow[rows])
    lengths = np.where(np.bincount(unknown, guesses)[unknown] > 0, guesses, lengths)
    shares = lengths / np.bincount(unknown, lengths)[unknown]
    return csr_array(
        (shares * boundary.unknown_sd[unknown], (rows, unknown)),
        shape=(len(boundary.edges), len(boundary.unknown_sd)),
    )


def _head_shapes(site: Site) -> tuple[csr_array, list[InputKey]]:
    boundary, keys = site.boundary, []
    columns = [np.empty((len(boundary.edges), 0))]
    for number, stretch in enumerate(boundary.stretches):
        if stretch.head_sd or stretch.is_unmeasured:
            rows = stretch.rows[boundary.has_head[stretch.rows]]
            series = _head_series(site, stretch, boundary.edges[rows])
            columns.append(np.zeros((len(boundary.edges), series.shape[1])))
            columns[-1][rows] = series
            keys += [InputKey(STAGE, number, term) for term in range(series.shape[1])]
    return csr_array(np.hstack(columns)), keys


def matern_three_halves(distances: Floats) -> Floats:
    """The correlation of a smooth error of heads, at distances in units of its length."""
    scaled = np.sqrt(3) * distances
    return (1 + scaled) * np.exp(-scaled)


def _head_series(site: Site, stretch: Stretch, edges: Ints) -> Floats:
    """The leading terms of a Matérn 3/2 error that is correlated over half the stretch."""
    places = site.mesh.midpoints_of(edges)
    landmarks = places[:: -(-len(places) // MOST_LANDMARKS)]
    distances = np.linalg.norm(places[:, None] - landmarks, axis=2)
    lengths = site.mesh.lengths_of(edges)
    reach = min(lengths.sum(), distances.max() + lengths.mean()) / 2

    among = np.linalg.norm(landmarks[:, None] - landmarks, axis=2)
    variances, vectors = np.linalg.eigh(matern_three_halves(among / reach))
    kept = variances > SMALLEST_TERM * variances[-1]
    # Every rank must choose the same sign for each term.
    vectors *= np.sign(np.cos(np.arange(len(vectors))) @ vectors)
    series = matern_three_halves(distances / reach) @ (vectors[:, kept] / np.sqrt(variances[kept]))
    sd = stretch.head_sd or head_trend(site.heads + site.mean_levels, places, site.mesh.extent)[1]
    return sd * series / np.linalg.norm(series, axis=1)[:, None]
