"""Seeded layered aquifers, each written once for MODFLOW and once, by hand, as a case."""

import numpy as np
from flopy import mf6

import hanford_pickle as hp

ROWS, COLUMNS = 7, 9
RADIUS = 0.15


class LayeredModel:
    """Its heads lie near 20. The top layer ends in the east, and the second one pinches out.

    Args:
        water_table: Whether the top layer has one.
        hills: Whether the bottom of that layer rises above it in places.
        nodes: Whether there is a lake, and a well that is open to two layers.
    """

    def __init__(self, seed, layers=3, water_table=False, hills=False, nodes=True):
        self.random = random = np.random.default_rng(seed)
        self.shape, self.has_water_table = (layers, ROWS, COLUMNS), water_table
        self.widths, self.heights = (random.uniform(60, 140, size) for size in (COLUMNS, ROWS))
        self.is_active = np.ones(self.shape, dtype=bool)
        self.is_active[0, :, 7:] = False
        self.is_active[1, :2, 1:4] = layers == 2
        thickness = random.uniform(4, 9, self.shape)
        thickness[1] *= self.is_active[1]
        thickness[0], self.top = thickness[0] + 14, np.full(self.shape[1:], 30.0)
        self.bottom = self.top - thickness.cumsum(axis=0)
        if hills:
            self.bottom[0, 4:, 2:5] = random.uniform(23, 26, (3, 3))
        self.tops = np.vstack([[self.top], self.bottom[:-1]])
        self.k = random.lognormal(2, 0.7, self.shape)
        self.k33 = self.k * 10 ** random.uniform(-4, -1, (layers, 1, 1))
        self.k33 *= random.lognormal(0, 0.5, self.shape)
        self.recharge = random.uniform(0, 8e-4, self.shape[1:])

        self.fixed = [((layer, 0, 0), 20.0) for layer in (0, layers - 1)]
        self.wells = [(cell, -random.uniform(20, 120)) for cell in self._cells(3, first_layer=1)]
        self.rivers = [((0, row, 5), 19 + 0.1 * row, 60.0, 18.7 + 0.1 * row) for row in range(ROWS)]
        self.drains = [(cell, *random.uniform([18, 10], [21, 200])) for cell in self._cells(5)]
        self.edges = [((layers - 1, row, 8), random.uniform(18, 21), 30.0) for row in (2, 5)]
        column = random.integers(2, 6)
        self.barriers = [
            ((layers - 1, row, column), (layers - 1, row, column + 1), 10 ** random.uniform(-3, -1))
            for row in range(1, 6)
        ]
        self.lake = [(1, row, column) for row in (3, 4) for column in (7, 8)] * nodes
        self.bore = [(layer, 5, 6) for layer in range(1, layers)] * (nodes and layers > 2)
        for _, row, column in self.lake:
            self.recharge[row, column] = 0

    def _cells(self, count, first_layer=0):
        cells = np.argwhere(self.is_active & (self.bottom < 15))
        cells = cells[(cells[:, 0] >= first_layer) & (cells[:, 2] > 0)]
        return list(map(tuple, self.random.choice(cells, count, replace=False).tolist()))

    def write(self, folder, newton=False, rains=(), storage=1e-3):
        """A transient month follows the steady period for each factor on recharge in ``rains``."""
        simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
        periods = [(1, 1, 1)] + [(30, 40, 1.05)] * len(rains)
        mf6.ModflowTdis(simulation, time_units="days", nper=1 + len(rains), perioddata=periods)
        closely = {"outer_dvclose": 1e-9, "inner_dvclose": 1e-11, "rcloserecord": 1e-8}
        mf6.ModflowIms(simulation, outer_maximum=500, linear_acceleration="bicgstab", **closely)
        model = mf6.ModflowGwf(
            simulation, modelname="m", newtonoptions="NEWTON" if newton else None
        )
        domain = self.is_active.astype(int)
        domain[1][~self.is_active[1]] = -1
        sizes = dict(zip(("nlay", "nrow", "ncol"), self.shape, strict=True))
        levels = {"top": self.top, "botm": self.bottom, "idomain": domain}
        mf6.ModflowGwfdis(
            model, length_units="meters", delr=self.widths, delc=self.heights, **sizes, **levels
        )
        converts = [int(self.has_water_table)] + [0] * (self.shape[0] - 1)
        mf6.ModflowGwfnpf(model, icelltype=converts, k=self.k, k33=self.k33)
        mf6.ModflowGwfic(model, strt=21.0)
        mf6.ModflowGwfoc(model, head_filerecord="m.hds", saverecord=[("HEAD", "LAST")])
        recharge = {number: self.recharge * factor for number, factor in enumerate([1, *rains])}
        mf6.ModflowGwfrcha(model, irch={0: self.is_active.argmax(axis=0)}, recharge=recharge)
        if len(rains):
            states = {"steady_state": {0: True}, "transient": {1: True}}
            mf6.ModflowGwfsto(model, iconvert=converts, ss=storage, sy=30 * storage, **states)
        for package, rows in (
            (mf6.ModflowGwfchd, self.fixed),
            (mf6.ModflowGwfwel, self.wells),
            (mf6.ModflowGwfriv, self.rivers),
            (mf6.ModflowGwfdrn, self.drains),
            (mf6.ModflowGwfghb, self.edges),
            (mf6.ModflowGwfhfb, self.barriers),
        ):
            package(model, stress_period_data=rows)
        if self.lake:
            beds = [(0, n, cell, "vertical", 0.01, 0, 0, 0, 0) for n, cell in enumerate(self.lake)]
            lake = {"packagedata": [(0, 20.0, len(beds))], "perioddata": [(0, "runoff", 25.0)]}
            mf6.ModflowGwflak(model, nlakes=1, noutlets=0, connectiondata=beds, **lake)
        if self.bore:
            screens = [(0, n, cell, 30.0, -50.0, 0.0, 0.0) for n, cell in enumerate(self.bore)]
            well = [(0, RADIUS, -50.0, 20.0, "THIEM", len(screens))]
            rate = [(0, "rate", -90.0)]
            mf6.ModflowGwfmaw(model, packagedata=well, connectiondata=screens, perioddata=rate)
        simulation.write_simulation(silent=True)
        return folder

    @property
    def corners(self):
        """The x of the lines between the columns, and the y of those between the rows."""
        return np.append(0, self.widths.cumsum()), np.append(self.heights[::-1].cumsum()[::-1], 0)

    def table(self, rows, *names):
        """Rows that begin with a cell, as a table with these further columns."""
        (layer, row, column), (x, y) = np.transpose([one[0] for one in rows]), self.corners
        places = {"x": x[column] + self.widths[column] / 2, "y": y[row] - self.heights[row] / 2}
        values = zip(names, np.transpose([one[1:] for one in rows]), strict=True)
        return places | {"layer": layer + 1} | dict(values)

    def case(self, **keys):
        x, y = self.corners
        number = np.arange(len(x) * len(y)).reshape(len(y), len(x))
        sides = [number[1:, :-1], number[1:, 1:], number[:-1, 1:], number[:-1, :-1]]
        points = np.stack(np.meshgrid(x, y), axis=2).reshape(-1, 2)
        thickness = self.tops - self.bottom
        halves, layers = thickness / 2 / self.k33, []
        for layer, is_active in enumerate(self.is_active):
            maps = {"top": self.tops[layer], "bottom": self.bottom[layer], "extent": is_active}
            if layer:
                above = np.where(self.is_active[layer - 1], halves[layer - 1], halves[layer - 2])
                maps["leakance"] = 1 / (above + halves[layer] + ~is_active)
            is_confined = bool(layer) or not self.has_water_table
            layers.append(
                {key: one.ravel() for key, one in maps.items()} | {"confined": is_confined}
            )
            usual = np.log(self.k * thickness, where=self.is_active, out=np.zeros(self.shape))
            layers[-1]["prior"] = {"mean": usual[layer][is_active].mean()}
        walls = [
            {
                "file": {"x": [x[second[2]]] * 2, "y": y[first[1] : first[1] + 2]},
                "conductance": value * (thickness[first] + thickness[second]) / 2,
                "in_layer": first[0] + 1,
            }
            for first, second, value in self.barriers
        ]
        keys["pumping"] = [self.table([(cell, -rate) for cell, rate in self.wells], "rate")]
        if self.bore:
            # MODFLOW puts the head of a cell on a ring at √(1/8π) of its side, and a case at 0.2.
            well = self.table(
                [(self.bore[0], 90.0, RADIUS * 0.2 * np.sqrt(8 * np.pi))], "rate", "radius"
            )
            keys["pumping"].append(well | {"layer": [f"2-{self.shape[0]}"]})
        if self.lake:
            areas = np.outer(self.heights, self.widths)
            beds = [(cell, areas[cell[1:]] / (1 / 0.01 + halves[cell])) for cell in self.lake]
            keys["lakes"] = {"file": self.table(beds, "conductance"), "inflow": 25.0}
        return hp.Case(
            mesh=(points, np.stack(sides, axis=2).reshape(-1, 4)),
            layer=layers,
            recharge=self.recharge.ravel(),
            fixed_heads=self.table(self.fixed, "head"),
            leakage=[
                self.table(self.rivers, "head", "conductance", "bottom"),
                self.table(self.edges, "head", "conductance"),
            ],
            drains=self.table(self.drains, "elevation", "conductance"),
            barriers=walls,
            **keys,
        )
