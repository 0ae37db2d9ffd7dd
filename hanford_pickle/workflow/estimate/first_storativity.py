"""Where an estimate from a river's stage begins, for want of a Theis fit."""

from dataclasses import replace

import numpy as np

from hanford_pickle.flow.solvers.simulation import Medium, Simulation
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.priors.background import create_background
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.settings import Settings
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.transient import STORATIVITIES

TRIES = 12  # A factor of four apart. From much further off, the wells follow fully or not at all.


def with_first_storativity(comm: MPI.Intracomm, site: Site, settings: Settings) -> Site:
    """The site with the uniform storativity that fits best through the prior's T. Collective."""
    transient = site.transient
    if not (transient and site.has_drawdowns and transient.stages) or transient.shows_storativity:
        return site
    solver = FlowSolver(Teams(comm, settings.solver.ranks_per_solve), site)
    background = create_background(site, solver.nodes, settings.prior.mean)
    head = solver.head(field := background.level + background.shape)
    means = transient.means.take(transient.own_rates(transient.means) == 0)
    if not len(means):
        return site
    simulation = Simulation(solver, site, means)

    def miss(storativity: float) -> float:
        medium = Medium(site, field, np.full(len(field), np.log(storativity)), head)
        return float(np.linalg.norm(simulation.simulate(medium)[0] - means.drawdown))

    best = comm.bcast(min(np.geomspace(*STORATIVITIES, TRIES).tolist(), key=miss))
    return replace(site, transient=replace(transient, storativity=best))
