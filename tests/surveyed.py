"""The test valley, surveyed several times."""

import numpy as np

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from tests.aquifers import known_field, wells
from tests.site.sites import rectangle

WELLS = 24
PUMPED = ([40, 150], [75, 120], [28, 185])


def surveyed_keys(noise=0.01, datum=0.0, **top):
    """The top, and three surveys with other pumping, recharge and stage. Wells are off centre.

    The heads come from plain solves of each state, which know nothing of surveys.
    """
    mesh, random = rectangle(18, 12, 100.0), np.random.default_rng(3)
    field, observed = known_field(mesh.centroids), random.choice(len(mesh), WELLS, replace=False)
    places = {k: v + random.uniform(-40, 40, WELLS) for k, v in wells(mesh, observed).items()}
    places["name"], datums = [f"W{k}" for k in range(WELLS)], random.normal(0, datum, WELLS)
    given = {"conductivity": np.exp(field) / 30} if "bottom" in top else {}

    def state(shift, **stresses):
        river = {"group": "east", "name": "river", "head": 50.0 + shift}
        keys = {"mesh": mesh, "boundary": [river, {"group": "west", "inflow": 900.0}]}
        return keys | {"recharge": 2e-4} | top | stresses

    def observe(keys):
        case = hp.Case(**keys, heads=places | {"head": np.full(WELLS, 50.0)})
        solved = hp.solve(case, **given or {"transmissivity": np.exp(field)}, comm=MPI.COMM_SELF)
        levels = solved.wells["simulated"] + datums + random.normal(0, noise, WELLS)
        return places | {"head": levels}, solved

    keys, surveys = state(0.0), []
    for number, cells in enumerate(PUMPED, 1):
        own = {"pumping": wells(mesh, cells, rate=[500.0, 400.0]), "recharge": 1e-4 * number}
        change = [{"name": "river", "shift": -0.4 * number}]
        heads = observe(state(-0.4 * number, **own))[0]
        surveys.append({"name": f"year {number}", "heads": heads, "boundary": change, **own})
    keys["heads"], solved = observe(keys)
    tested = random.choice(len(mesh), 4, replace=False)
    keys["transmissivities"] = wells(mesh, tested, transmissivity=solved.transmissivity[tested])
    return keys | {
        "survey": surveys,
        "reference": solved.transmissivity,
        "pickle": {"samples": 300},
    }


def alone(keys, number):
    """One survey as a case of its own."""
    own = dict(keys["survey"][number])
    (change,), river = own.pop("boundary"), keys["boundary"][0]
    boundary = [river | {"head": river["head"] + change["shift"]}, *keys["boundary"][1:]]
    del own["name"]
    return hp.Case(**keys | own | {"boundary": boundary, "survey": None})
