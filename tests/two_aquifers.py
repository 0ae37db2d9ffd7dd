"""A small case of two aquifers with a leaky bed between them."""

import numpy as np

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from tests.aquifers import SIZE, known_field
from tests.site.sites import rectangle


def two_aquifer_keys(nx=12, ny=8, **keys):
    """Recharge and a river in the east act on the upper aquifer, and one well pumps the lower."""
    return {
        "mesh": rectangle(nx, ny, SIZE),
        "layer": [{"name": "upper"}, {"name": "lower", "leakance": 1e-3}],
        "boundary": [{"name": "river", "group": "east", "head": 50.0}],
        "recharge": 5e-4,
        "pumping": {"name": "P", "x": [350.0], "y": 350.0, "rate": 300.0, "layer": "lower"},
    } | keys


def two_aquifers(noise=0.01, heads=40, tests=12, **keys):
    """The case with wells in both, and the known field as its ``reference``."""
    keys, random = two_aquifer_keys(**keys), np.random.default_rng(3)
    site = (case := hp.Case(**keys)).site
    is_cell = site.mesh.stack.is_cell
    xy, layer = site.mesh.centroids[is_cell], site.mesh.layer[is_cell]
    truth = known_field(xy + 700.0 * layer[:, None]) + 0.5 * layer
    head = hp.solve(case, np.exp(truth), comm=MPI.COMM_SELF).head
    head = head + noise * random.standard_normal(len(head))

    def wells(count, **columns):
        cells = random.choice(len(xy), count, replace=False)
        columns |= {"x": xy[:, 0], "y": xy[:, 1], "layer": layer + 1}
        return {name: values[cells] for name, values in columns.items()}

    observed = {"heads": wells(heads, head=head)}
    observed["transmissivities"] = wells(tests, log_transmissivity=truth)
    return hp.Case(**keys | observed, reference=np.exp(truth))
