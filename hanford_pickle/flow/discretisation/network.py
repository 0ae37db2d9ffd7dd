"""The flow equations as a network of nodes, links and stresses.

A node has a head ``u``, and may have storage. A link passes the flux ``t (u₁ − u₂)``, where

    1/t = R exp(−m) + W.

``R`` has a row for each link and a column for each parameter ``m``, such as the ln T of a cell or
the ln conductance of a barrier. ``W`` is a resistance that no parameter changes. A node's residual
``r = A(m) u − b(m)`` is the water that it loses in a steady state.

Nothing here knows of a mesh: `Discretisation` makes the network of a site.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np
from scipy.sparse import csr_array, vstack

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.flow.discretisation.sparse import Pattern, from_rows, scaled_rows
from hanford_pickle.flow.discretisation.stores import Store

FIELD = "log_transmissivity"  # The block of parameters that changes from one solve to the next.

Parameters = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Links:
    """The links among some nodes, and the sparse maps that every solve reuses.

    Attributes:
        ends: The two nodes of each link, shape (links, 2). A link to a given head names its one
            node twice, and comes after all links between two nodes.
        signs: +1 and −1 for the two ends, and 0 for an end whose head is given.
        nodes: How many nodes there are.
        resistances: ``R``, as a block of columns for each named kind of parameter.
        fixed_resistances: ``W``, if there is any.
    """

    ends: Ints
    signs: Floats
    nodes: int
    resistances: Mapping[str, csr_array]
    fixed_resistances: Floats | None = None

    def __len__(self) -> int:
        return len(self.ends)

    def conductances(self, parameters: Parameters) -> Floats:
        """``t`` of each link. Parameters with a column for each sample give such columns too."""
        given = [parameters[name] for name in self.resistances]
        if self._last and all(map(np.array_equal, given, self._last[1:])):
            return self._last[0]
        terms = [(block @ np.exp(-parameters[name])).T for name, block in self.resistances.items()]
        if self.fixed_resistances is not None:
            terms.append(self.fixed_resistances)
        conductances = 1 / reduce(np.add, terms).T
        if conductances.ndim == 1:
            conductances.flags.writeable = False
            self._last[:] = conductances, *(values.copy() for values in given)
        return conductances

    @cached_property
    def _last(self) -> list[Floats]:
        """The last conductances, and then their parameters. A solve asks for them many times."""
        return []

    def slopes(self, parameters: Parameters, name: str, drops: Floats | float = 1.0) -> csr_array:
        """``drops × ∂t/∂m = drops × t² R exp(−m)``, for one block of the parameters."""
        resistivities = np.exp(-parameters[name])
        resistivities[np.isinf(resistivities)] = 0.0  # A tight barrier stays tight.
        slopes = scaled_rows(self.resistances[name], drops * self.conductances(parameters) ** 2)
        slopes.data *= resistivities.take(slopes.indices)
        return slopes

    @cached_property
    def incidence(self) -> csr_array:
        """``D``, which takes the heads of the nodes to the drop along each link."""
        return on_ends(self.signs, self.ends, self.nodes)

    @cached_property
    def outflows(self) -> csr_array:
        """``Dᵀ`` by rows, which multiplies other sparse matrices faster than ``incidence.T``."""
        return self.incidence.T.tocsr()

    @cached_property
    def pattern(self) -> Pattern:
        """The places of the entries of ``A``."""
        return Pattern(self.ends, self.nodes)

    @cached_property
    def assembler(self) -> csr_array:
        """The map from the conductances to the entries of ``Dᵀ diag(t) D`` in `pattern`."""
        return self.pattern.assembler(self.signs)

    @cached_property
    def interior(self) -> slice:
        """The links between two nodes."""
        return slice(np.count_nonzero(self.ends[:, 0] != self.ends[:, 1]))

    @property
    def couplings(self) -> tuple[Ints, Ints]:
        """The row and the column of each of `entries`: the diagonal, and then two for each link."""
        own, ends = np.arange(self.nodes, dtype=self.ends.dtype), self.ends[self.interior]
        return np.concatenate([own, *ends.T]), np.concatenate([own, *ends.T[::-1]])

    def entries(self, by_end: Floats, diagonal: Floats | float = 0.0) -> Floats:
        """The derivative of the nodes' outflows, from that of each link's flux at its two ends.

        It is in the order of `couplings`, which spares a large mesh the sorting of a `pattern`.
        """
        inner, outer, nodes = self.interior, slice(self.interior.stop, None), self.nodes
        entries = np.empty(nodes + 2 * inner.stop)
        entries[:nodes] = diagonal + self.summed(self.signs * by_end)
        for end, others in enumerate(entries[nodes:].reshape(2, -1)):
            np.multiply(self.signs[inner, end], by_end[inner, 1 - end], out=others)
        # Both ends of the other links name the same node.
        np.add.at(entries, self.ends[outer, 0], self.signs[outer, 0] * by_end[outer, 1])
        return entries

    def summed(self, by_end: Floats) -> Floats:
        """Each node's total of the values at the ends of its links."""
        return from_rows(by_end, self.ends, self.nodes).T @ np.ones(len(self))

    def differences(self, owned: int | None = None) -> csr_array:
        """The plain difference along each link between two nodes that starts in an owned one."""
        first, second = self.ends.T
        ends = self.ends[(first != second) & (first < (self.nodes if owned is None else owned))]
        return on_ends(np.tile([1.0, -1.0], (len(ends), 1)), ends, self.nodes)

    def take(self, rows: Ints | Mask | slice) -> "Links":
        blocks = {name: block[rows] for name, block in self.resistances.items()}
        fixed = None if self.fixed_resistances is None else self.fixed_resistances[rows]
        return Links(self.ends[rows], self.signs[rows], self.nodes, blocks, fixed)


def on_ends(values: Floats, ends: Ints, nodes: int) -> csr_array:
    """The links-by-nodes matrix that has ``values`` at the two ends of each link."""
    return from_rows(values.copy(), ends.astype(np.int32), nodes)


def at_ends(matrix: csr_array) -> Floats:
    """The values of a matrix from `on_ends`, or of the `Links.slopes` of such a block."""
    return matrix.data.reshape(matrix.shape[0], 2)


@dataclass(frozen=True, eq=False)
class Stresses:
    """Patterns of forcing, one in each row. A signal in time multiplies each pattern.

    Attributes:
        supplies: The inflow to each node, as from a well.
        given_drops: The drop along each link that a change of given heads makes, as from a stage.
    """

    supplies: csr_array
    given_drops: csr_array

    def __len__(self) -> int:
        return int(self.supplies.shape[0])

    def __add__(self, other: "Stresses") -> "Stresses":
        return Stresses(
            vstack([self.supplies, other.supplies], format="csr"),
            vstack([self.given_drops, other.given_drops], format="csr"),
        )


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes and their links, under one steady stress.

    The methods take the ``field``, which is the block `FIELD` of the parameters.

    Attributes:
        given_drop: The part of each link's ``u₁ − u₂`` that comes from given heads.
        leakance: Each node's outflow for a unit of its head, other than through links.
        supply: The part of each node's inflow that depends on no head and no parameter.
        parameters: The values of all other blocks.
        storage: The water that each node takes up for a unit of head: the diagonal of ``M``.
        areas: Over these, the nodes are joined to the second ``store``.
    """

    links: Links
    given_drop: Floats
    leakance: Floats
    supply: Floats
    parameters: Parameters = field(default_factory=dict)
    storage: Floats | float = 0.0
    areas: Floats | float = 0.0
    store: Store = field(default_factory=Store)

    def __len__(self) -> int:
        return self.links.nodes

    @property
    def pattern(self) -> Pattern:
        return self.links.pattern

    def uptake(self, shift: float) -> Floats:
        """What storage adds to the diagonal of ``A`` at a shift: ``p M``, and the second store."""
        return shift * self.storage + self.store.leakances(np.array([shift])) * self.areas

    def conductances(self, field: Floats) -> Floats:
        return self.links.conductances({**self.parameters, FIELD: field})

    def slopes(self, field: Floats, name: str = FIELD, drops: Floats | float = 1.0) -> csr_array:
        """The derivative of each link's flux in one block of parameters, at these drops."""
        return self.links.slopes({**self.parameters, FIELD: field}, name, drops)

    def drops(self, head: Floats) -> Floats:
        """The head difference along each link."""
        return self.links.incidence @ head + self.given_drop

    def fluxes(self, head: Floats, field: Floats) -> Floats:
        return self.conductances(field) * self.drops(head)

    def residual(self, head: Floats, field: Floats) -> Floats:
        outflows = self.links.incidence.T @ self.fluxes(head, field)
        return outflows + self.leakance * head - self.supply

    def system(self, field: Floats) -> tuple[Floats, Floats]:
        """The entries of ``A`` in `pattern`, and ``b``. The field may have a column a sample."""
        conductances = self.conductances(field)
        entries, right_side = self.links.assembler @ conductances, self._given_flux @ conductances
        leaky = np.flatnonzero(self.leakance)
        entries.T[..., self.pattern.diagonal[leaky]] += self.leakance[leaky]
        right_side.T[...] += self.supply
        return entries, right_side

    def unsorted_entries(self, field: Floats) -> Floats:
        """The entries of ``A`` in the order of `Links.couplings`."""
        by_end = self.conductances(field)[:, None] * self.links.signs
        return self.links.entries(by_end, self.leakance)

    def derivative(self, head: Floats, field: Floats, name: str = FIELD) -> csr_array:
        """``B = ∂r/∂m``, for one block of the parameters."""
        return self.links.outflows @ self.slopes(field, name, self.drops(head))

    def sources(self, stresses: Stresses, field: Floats) -> csr_array:
        """A row with the right side ``b`` of each stress."""
        fluxes = csr_array(stresses.given_drops.multiply(self.conductances(field)))
        return stresses.supplies - fluxes @ self.links.incidence

    def stress_from(self, other: "Network") -> Stresses:
        """The one stress that, added to that of ``other``, gives that of this network."""
        changes = self.supply - other.supply, self.given_drop - other.given_drop
        return Stresses(*(csr_array(change[None]) for change in changes))

    def part(self, nodes: Ints, owned: int) -> "Network":
        """The network on these nodes and their field, with the links of the first ``owned``."""
        numbers = np.full(len(self), len(nodes), dtype=np.int32)
        numbers[nodes] = np.arange(len(nodes))
        kept = np.flatnonzero(np.minimum(*numbers[self.links.ends].T) < owned)
        links = self.links.take(kept)
        blocks = {**links.resistances, FIELD: links.resistances[FIELD][:, nodes]}
        links = replace(links, ends=numbers[links.ends], nodes=len(nodes), resistances=blocks)
        return Network(
            links, self.given_drop[kept], self.leakance[nodes], self.supply[nodes], self.parameters
        )

    @cached_property
    def _given_flux(self) -> csr_array:
        """The map from the conductances to the inflow that the given heads cause."""
        given, links = np.flatnonzero(self.given_drop), self.links
        values = -links.signs[given] * self.given_drop[given, None]
        places = (links.ends[given].ravel(), np.repeat(given, 2))
        return csr_array((values.ravel(), places), shape=(len(self), len(links)))
