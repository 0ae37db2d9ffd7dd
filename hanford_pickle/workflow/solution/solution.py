"""A field with its flow: what an estimate, a solve and a forecast all end in."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.clipping import state_at
from hanford_pickle.flow.discretisation.exchange import (
    Exchange,
    Flows,
    compute_flows,
    join_fluxes,
    node_inflows,
)
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.water_table import saturated_thickness
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.model.notes import Adoption
from hanford_pickle.model.observations.further import Observations
from hanford_pickle.model.observer import Observer
from hanford_pickle.site.site import Site
from hanford_pickle.workflow.solution.land import land_fields


@dataclass(frozen=True, eq=False)
class Solution:
    """The head of ``found.log_transmissivity``.

    Attributes:
        solver: It has the site as the case gave it.
        site: That site with the inputs that were estimated.
        more_fields: Any further values in every cell, by name.
        surveys: The solution of each of the site's.
        further: Any observations beside those of the site, each with its simulated values.
        adopted: What the data called for, beyond what the case declares.
        contradictions: Where the model and its data cannot both be right. A result that has any
            is not to be used.
    """

    solver: FlowSolver
    site: Site
    found: Estimate
    head: Floats
    more_fields: dict[str, Floats]
    surveys: tuple["Solution", ...] = ()
    further: Sequence[tuple[Observations, Floats]] = ()
    adopted: Sequence[Adoption] = ()
    contradictions: Sequence[str] = ()

    @property
    def states(self) -> dict[str, "Solution"]:
        """This one, whose name is empty, and then each survey's by its name."""
        names = [survey.name for survey in self.site.surveys]
        return {"": self} | dict(zip(names, self.surveys, strict=True))

    @cached_property
    def flows(self) -> Flows:
        field = self.found.log_transmissivity
        return compute_flows(self.solver.scheme, self.site, self.head, field)

    @cached_property
    def join_fluxes(self) -> Floats:
        return join_fluxes(self.solver.scheme, self.site, self.head, self.found.log_transmissivity)

    @cached_property
    def node_inflows(self) -> Floats:
        return node_inflows(self.solver.scheme, self.site, self.head, self.found.log_transmissivity)

    @cached_property
    def fields(self) -> dict[str, Floats]:
        found = self.found
        fields = {
            "log_transmissivity": found.log_transmissivity,
            "head": self.head,
            **self.more_fields,
            "log_transmissivity_sd": found.log_transmissivity_sd,
            "head_expansion": found.head_expansion,
        }
        if self.site.bottom is not None:
            thickness = fields["saturated_thickness"] = saturated_thickness(self.site, self.head)
            fields["conductivity"] = np.exp(found.log_transmissivity) / thickness
        if "recharge_factor" in fields or self.site.has_assumed_recharge:
            fields["recharge"] = self.site.cell_recharge * np.ones(len(self.head))
        fields |= land_fields(self.site, self.head)
        fields |= {f"head_{number}": one.head for number, one in enumerate(self.surveys, 1)}
        return {name: values for name, values in fields.items() if values is not None}

    @cached_property
    def seen(self) -> tuple[Floats, Floats, Floats]:
        """`seen_by` its own site."""
        return self.seen_by(self.site)

    def seen_by(self, site: Site, head: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """What the heads, flows and tests of ``site`` should be; the wells may read ``head``."""
        field, clipping = (
            self.found.log_transmissivity,
            state_at(self.site.head_dependent, self.head),
        )
        exchange = Exchange(self.solver.scheme, self.site, clipping, self.head, field)
        heads, flows = np.split(
            Observer(site).values(self.head if head is None else head, exchange), [len(site.heads)]
        )
        tested = np.log(self.fields["conductivity"]) if site.tests_give_conductivity else field
        return heads, flows, tested[site.tests.cells]
