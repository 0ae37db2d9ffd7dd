"""Two years of seasons in MODFLOW 6, with small time steps, beside the same site as a history."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from flopy import mf6

import hanford_pickle as hp
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.model.history_fit import simulate_history
from hanford_pickle.model.unknowns.storativity import usual_log_storativity
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Record
from studies.random_sites import WIDTH, create_mesh
from studies.water_tables import MF6

CELLS, MONTH, STEPS = (18, 12), 30.0, 30
LAKE, RIVER, BED, RECHARGE, RATE, LEAKANCE = 100.0, 103.0, 150.0, 2e-4, 300.0, 5e-4
STORATIVITIES = (0.05, 1e-3, 3e-4)
# By their places along x and y, and their layers where there are three.
PUMPS, WELLS = ((5, 3, 2), (12, 8, 1)), ((2, 9, 0), (7, 6, 1), (9, 1, 2), (14, 4, 0), (9, 9, 0))


@dataclass(frozen=True)
class ModflowHistory:
    """A lake in the west, a river in the east, recharge and two pumps, all of which change.

    Attributes:
        thickness: That of the highest layer at the lake, if it has a water table.
        has_drains: Whether a ditch crosses the site, which flows only in the wet months.
    """

    layers: int = 1
    thickness: float | None = None
    has_drains: bool = False
    months: int = 24

    @property
    def name(self) -> str:
        return f"history-{self.layers}-{self.thickness}-{self.has_drains}"

    def run(self, comm: MPI.Intracomm) -> Record:
        """The largest miss of a head and of the river's flow, each over its own swing."""
        mesh, random = create_mesh("squares", CELLS, 1)[0], np.random.default_rng(self.layers)
        x, y = mesh.centroids.T
        field = np.sin(x / 900) * np.cos(y / 700) + random.normal(0, 0.3, (self.layers, len(x)))
        field, months = 300 * np.exp(field), np.arange(self.months)
        waves = np.cos(2 * np.pi * (months / 12 - np.array([[0], [0.5], [0.6], [0.2], [0.3]])))
        stresses = {
            "recharge": RECHARGE * (1 + waves[0]) * random.uniform(0.0, 4.0, self.months),
            "rates": RATE * (1 + waves[1:3]),
            "rises": 0.8 * waves[3:],
        }
        ditch = None
        if self.has_drains:
            ditch = self._modflow(field, stresses, None)[:, 0, 8].mean(axis=0) - 1.0
        heads = self._modflow(field, stresses, ditch)[1:]
        levels = [heads[:, min(layer, self.layers - 1), i, j] for i, j, layer in WELLS]
        true = np.array(
            [*levels, BED * (RIVER + stresses["rises"][1] - heads[:, 0, -1].T).sum(axis=0)]
        )

        case = hp.Case(mesh=mesh, **self._keys(mesh.centroids, stresses, ditch))
        given = field / np.append(self.thickness or 1.0, np.ones(self.layers - 1))[:, None]
        key = "conductivity" if self.thickness else "transmissivity"
        steady, site = hp.solve(case, **{key: given.ravel()}, comm=comm), case.site
        state = steady.log_transmissivity, usual_log_storativity(site), steady.head
        record: Record = {"swing": float(np.ptp(true[:-1], axis=1).max())}
        for name, is_linear in (("linear", True), ("stepped", False)):
            found = simulate_history(FlowSolver(Teams(comm), site), site, *state, is_linear)[0]
            misses = np.abs(found.reshape(true.shape) - true).max(axis=1) / np.ptp(true, axis=1)
            record[name] = {"heads": float(misses[:-1].max()), "flow": float(misses[-1])}
        return record

    def _keys(self, centres: np.ndarray, stresses: dict, ditch: np.ndarray | None) -> dict:
        x, y = centres.T.reshape(2, *CELLS)
        starts, ends = MONTH * np.arange(self.months), MONTH * np.arange(1, self.months + 1)

        def wells(places: tuple, letter: str, count: int) -> dict:
            i, j, layer = np.repeat(places, count, axis=0).T
            names = np.repeat([f"{letter}{n}" for n in range(len(places))], count)
            table = {"name": names, "x": x[i, j], "y": y[i, j]}
            return table | ({"layer": layer + 1} if self.layers > 1 else {})

        steps = np.column_stack([starts, ends]).ravel()
        history = {
            "heads": wells(WELLS, "W", self.months)
            | {"time": np.tile(ends, len(WELLS)), "head": np.full(len(WELLS) * self.months, LAKE)},
            "flows": {"name": "river", "time": ends, "flow": -np.ones(self.months)},
            "pumping": wells(PUMPS, "P", self.months)
            | {"start": np.tile(starts, 2), "rate": stresses["rates"].ravel()},
            "recharge": {"start": starts, "recharge": stresses["recharge"]},
            "stages": {
                "name": np.repeat(["lake", "river"], len(steps)),
                "time": np.tile(steps, 2),
                "rise": stresses["rises"].repeat(2),
            },
            "storativity": STORATIVITIES[0],
        }
        keys = {
            "fixed_heads": {"name": "lake", "x": x[0], "y": y[0], "head": LAKE},
            "leakage": {"name": "river", "x": x[-1], "y": y[-1], "head": RIVER, "conductance": BED},
            "pumping": wells(PUMPS, "P", 1) | {"rate": RATE},
            "recharge": RECHARGE,
            "history": history,
        }
        if ditch is not None:
            keys["drains"] = {"x": x[8], "y": y[8], "elevation": ditch, "conductance": 5 * BED}
        highest = {"bottom": LAKE - self.thickness} if self.thickness else {}
        if self.layers == 1:
            return keys | highest
        lower = [{"leakance": LEAKANCE, "storativity": own} for own in STORATIVITIES[1:]]
        for number, layer in enumerate(lower if self.thickness else ()):
            top = highest["bottom"] - number
            layer |= {"top": top, "bottom": top - 1}
        return keys | {"layer": [highest, *lower]}

    def _modflow(self, field: np.ndarray, stresses: dict, ditch: np.ndarray | None) -> np.ndarray:
        """The heads of the steady state and at each month's end, by layer and place."""
        layers, rows = self.layers, range(CELLS[1])
        recharge, rates, rises = (
            np.insert(own, 0, steady, axis=-1)
            for own, steady in zip(stresses.values(), (RECHARGE, RATE, 0.0), strict=True)
        )

        def by_period(entries) -> dict:  # type: ignore[no-untyped-def]
            return {"stress_period_data": {k: entries(k) for k in range(self.months + 1)}}

        with TemporaryDirectory() as folder:
            simulation = mf6.MFSimulation(sim_ws=Path(folder), exe_name=MF6, verbosity_level=0)
            periods = [(1, 1, 1), *[(MONTH, STEPS, 1)] * self.months]
            mf6.ModflowTdis(simulation, nper=len(periods), perioddata=periods)
            closely = {"outer_dvclose": 1e-6, "inner_dvclose": 1e-8}
            mf6.ModflowIms(simulation, outer_maximum=200, inner_maximum=300, **closely)
            model, side, depth = mf6.ModflowGwf(simulation), WIDTH / CELLS[0], self.thickness or 1.0
            bottoms, top = LAKE - depth - np.arange(layers), 200.0 if self.thickness else LAKE
            shape = {"nlay": layers, "nrow": CELLS[0], "ncol": CELLS[1]}
            mf6.ModflowGwfdis(model, delr=side, delc=side, top=top, botm=bottoms, **shape)
            thicknesses = -np.diff(bottoms, prepend=top)
            mf6.ModflowGwfnpf(
                model,
                icelltype=[int(bool(self.thickness)), *[0] * (layers - 1)],
                k=field.reshape(layers, *CELLS) / np.append(depth, thicknesses[1:])[:, None, None],
                k33=LEAKANCE * thicknesses,
            )
            storage = {"steady_state": {0: True}, "transient": {1: True}}
            mf6.ModflowGwfsto(model, storagecoefficient=True, ss=STORATIVITIES[:layers], **storage)
            mf6.ModflowGwfic(model, strt=RIVER)
            mf6.ModflowGwfrcha(model, recharge=dict(enumerate(recharge.tolist())))
            mf6.ModflowGwfchd(
                model, **by_period(lambda k: [((0, 0, j), LAKE + rises[0, k]) for j in rows])
            )
            mf6.ModflowGwfghb(
                model,
                **by_period(
                    lambda k: [((0, CELLS[0] - 1, j), RIVER + rises[1, k], BED) for j in rows]
                ),
            )
            pumps = [(min(layer, layers - 1), i, j) for i, j, layer in PUMPS]
            mf6.ModflowGwfwel(
                model, **by_period(lambda k: [*zip(pumps, -rates[:, k], strict=True)])
            )
            if ditch is not None:
                mf6.ModflowGwfdrn(
                    model, stress_period_data=[((0, 8, j), ditch[j], 5 * BED) for j in rows]
                )
            mf6.ModflowGwfoc(model, head_filerecord="m.hds", saverecord=[("HEAD", "LAST")])
            simulation.write_simulation(silent=True)
            if not simulation.run_simulation(silent=True)[0]:
                raise RuntimeError("MODFLOW did not converge")
            with model.output.head() as file:
                return file.get_alldata()


MODFLOW_HISTORIES = [
    ModflowHistory(1),
    ModflowHistory(3),
    *(ModflowHistory(1, thickness) for thickness in (60.0, 20.0, 8.0)),
    ModflowHistory(1, has_drains=True),
    ModflowHistory(3, 20.0, has_drains=True),
]


def tabulate_modflow_history(site: ModflowHistory, record: Record) -> dict[str, object]:
    return {
        "Layers": site.layers,
        "Saturated thickness": f"{site.thickness:g} m" if site.thickness else "Confined",
        "Ditch": "Yes" if site.has_drains else "No",
        "Swing": f"{record['swing']:.1f} m",
    } | {
        f"{name.capitalize()}: heads, flow": "{heads:.1%}, {flow:.1%}".format(**record[name])
        for name in ("linear", "stepped")
    }
