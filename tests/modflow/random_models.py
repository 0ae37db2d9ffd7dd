"""Small random models, in random spellings."""

import numpy as np

from tests.modflow.running import SOLVER
from tests.modflow.spellings import Speller


class RandomModel(Speller):
    """Writes itself. Its heads lie near 20, in an aquifer from about 0 to about 23.

    Attributes:
        period: The one to import.
    """

    def __init__(self, folder, seed, water_table=False, layers=1, newton=False, hills=False):
        super().__init__(folder, rng := np.random.default_rng(seed))
        self.shape = (layers, rng.integers(2, 6), rng.integers(4, 8))
        self.is_disv, self.home = rng.random() < 0.3, self.pick("", "gwf/")
        self.periods = self.pick(1, 1, 3)
        self.period = int(rng.integers(self.periods)) + 1
        self.active = np.ones(self.shape, dtype=int)
        self.active[:, -1, -1] = self.pick(0, 1, -1)
        self.active[0, 0, 2] = layers == 1 or self.pick(0, 1)
        self.packages = []

        bottom = rng.uniform(-3, 3, self.shape) + 7 * np.arange(layers)[::-1, None, None]
        if hills:
            bottom[0, :, 2:] += 19.5 * (rng.random(self.shape[1:]) < 0.2)[:, 2:]
        self.high = bottom[0] > 16 + 2 * (layers > 1)
        self._grid(
            rng.uniform(23, 26, self.shape[1:])
            - 4 * (rng.random(self.shape[1:]) < 0.3) * ~self.high,
            bottom,
        )
        self._properties(water_table)
        self._stresses(water_table)
        saving = self.block("PERIOD 1", ["SAVE HEAD LAST"], may_move=False)
        self._add("OC", ["HEAD FILEOUT m.hds"], saving)
        self._simulation(newton)

    def _add(self, kind, options, lines):
        text = self.block("OPTIONS", options) + lines
        name = f"{self.home}m.{len(self.packages)}.{kind.lower()}"
        self.packages.append(f"{self.word(kind + '6')} {self.save(name, text)}")

    def _cells(self, name, values, by_row=False):
        flat = values.reshape(len(values), -1) if self.is_disv else values
        return self.array(name, flat, by_row, layered=True)

    def _grid(self, top, bottom):
        layers, rows, columns = self.shape
        widths, heights = (self.rng.uniform(50, 150, size) for size in (columns, rows))
        options = self.pick([], ["XORIGIN 5.12D5", "yorigin, 5140000", "ANGROT 31.5 degrees"])
        data = self.array("TOP", top.ravel() if self.is_disv else top, by_row=True)
        data += self._cells("BOTM", bottom, self.is_disv) + self._cells(
            "IDOMAIN", self.active, self.is_disv
        )
        if not self.is_disv:
            sizes = self.block("DIMENSIONS", [f"NLAY {layers}", f"NCOL {columns}", f"nrow {rows}"])
            data += self.array("DELR", widths) + self.array("DELC", heights)
            return self._add("DIS", options, sizes + self.block("GRIDDATA", data, may_move=False))
        x, y = np.append(0, widths.cumsum()), -np.append(0, heights.cumsum())
        points = [(x[j], y[i]) for i, j in np.ndindex(rows + 1, columns + 1)]
        cells = []
        for i, j in np.ndindex(rows, columns):
            ring = i * (columns + 1) + j + np.array([1, 2, columns + 3, columns + 2, 1])
            ring = ring[: self.pick(4, 5)]
            cells.append((x[j : j + 2].mean(), y[i : i + 2].mean(), len(ring), *ring))
        lines = self.block(
            "DIMENSIONS", [f"NLAY {layers}", f"NCPL {len(cells)}", f"NVERT {len(points)}"]
        )
        lines += self.block("GRIDDATA", data, may_move=False)
        for title, rows in (("VERTICES", points), ("CELL2D", cells)):
            lines += self.block(
                title, [self.join([n, *map(self.number, row)]) for n, row in enumerate(rows, 1)]
            )
        return self._add("DISV", options, lines)

    def _properties(self, water_table):
        k = np.where(
            self.active > 0, self.rng.lognormal(2.5, 0.6, self.shape), self.pick(0, np.nan)
        )
        kinds = self.pick([1], [1], [0, 1, 1, -1]) if water_table else self.pick([0], [0, -1])
        options = ["THICKSTRT"] if not water_table or self.pick(True, False) else []
        kinds = np.where(self.high, 1, self.rng.choice(kinds, self.shape))
        data = self._cells("ICELLTYPE", kinds) + self._cells("K", k)
        data += self.pick([], ["K", "CONSTANT 1.0"])
        self._add("NPF", options, self.block("GRIDDATA", data, may_move=False))
        start = self._cells("STRT", self.rng.uniform(20, 21, self.shape))
        self._add("IC", [], self.block("GRIDDATA", start, may_move=False))

    def _stresses(self, one_way):
        def between(*ranges):
            return lambda: [self.rng.uniform(*limits) for limits in ranges]

        self._list("CHD", between((19, 21)), first_column=True)
        self._list("WEL", between((-150, 30)))
        self._list("GHB", between((18, 22), (5, 200)))
        self._list("RIV", between((20, 22), (5, 100), (19, 20) if one_way else (15, 16)))
        self._list("RCH", between((0, 2e-3)))
        self._arrays("RCH", {"RECHARGE": (0, 1e-3)})
        if one_way:
            self._list("DRN", between((18, 22), (10, 1000)))
            self._arrays("EVT", {"SURFACE": (20, 23), "RATE": (0, 2e-3), "DEPTH": (0.5, 3)})
            curve = between(
                (19, 22),
                (0, 5e-3),
                (1, 4),
                (0.1, 0.4),
                (0.5, 0.9),
                (0.5, 0.8),
                (0.1, 0.4),
                (0.8, 1),
            )
            self._list("EVT", curve, ["SURF_RATE_SPECIFIED"], ["NSEG 3"])

    def _blocks(self):
        return [1, *(number for number in range(2, self.periods + 1) if self.pick(True, False))]

    def _list(self, kind, draw, options=(), sizes=(), first_column=False):
        has_names, has_factor, has_series = self.rng.random(3) < 0.4
        options = [*options, *["BOUNDNAMES"] * int(has_names)]
        if has_factor:
            options += [f"{self.word('AUXILIARY')} other Share", "AUXMULTNAME SHARE"]
        if has_series:
            options.append(f"TS6 FILEIN {self._series(kind, [draw()[0] for _ in range(8)])}")
        places = np.argwhere((self.active > 0) & ~self.high)
        places = places[(places[:, 2] == 0) | (not first_column)]
        lines = self.block("DIMENSIONS", ["MAXBOUND 5", *sizes])
        for number in self._blocks():
            rows = []
            count = 2 if first_column else self.rng.integers(number == 1, 5)
            for layer, row, column in self.rng.choice(places, count, replace=not first_column):
                cell = (row * self.shape[2] + column,) if self.is_disv else (row, column)
                numbers = draw() + [3.0, self.rng.uniform(0.98, 1.02)] * int(has_factor)
                numbers[0] = self.pick(numbers[0], "FIRST", "SECOND") if has_series else numbers[0]
                rows.append((np.add([layer, *cell], 1), numbers))
            lines += self.block(f"PERIOD {number}", *self.entries(rows, has_names))
        self._add(kind, options, lines)

    def _series(self, kind, values):
        methods = [self.pick("STEPWISE", "LINEAR", "LINEAREND") for _ in range(2)]
        attributes = ["NAMES first second", "METHODS {} {}".format(*methods), "SFACS 2.0 0.5"]
        rows = np.column_stack([[0, 8.5, 19, 40], np.reshape(values, (4, 2)) / [2, 0.5]])
        rows[1, 2] = self.pick(rows[1, 2], 3e30)
        lines = [" ".join(map(repr, row)) for row in rows.tolist()]
        text = self.block("ATTRIBUTES", attributes, False) + self.block("TIMESERIES", lines, False)
        return self.save(f"{kind}{len(self.packages)}.ts", text)

    def _arrays(self, kind, ranges):
        shape = (np.prod(self.shape[1:]),)
        has_factor, has_series = self.rng.random(2) < 0.3
        options = [
            "READASARRAYS",
            "AUXILIARY unset share",
            *["AUXMULTNAME share"] * int(has_factor),
        ]
        options += self.pick([], ["FIXED_CELL"])
        first, lines = "RATE" if kind == "EVT" else "RECHARGE", []
        if has_series:
            text = self.block(
                "ATTRIBUTES",
                ["NAME rain", f"METHOD {self.pick('LINEAR', 'STEPWISE')}", "SFAC 2"],
                False,
            )
            for time in (0, 19, 40):
                value = self.rng.uniform(*ranges[first]) / 2
                text += self.block(f"TIME {time}", [f"CONSTANT {value}"], False)
            options.append(f"TAS6 FILEIN {self.save(f'{kind}.tas', text)}")
        for number in self._blocks():
            data = []
            if self.shape[0] > 1 and self.pick(True, False):
                data += self.array(f"I{kind}", self.rng.integers(1, 3, shape))
            for name, limits in ranges.items():
                if name == first and has_series and self.pick(True, False):
                    data.append(f"{name} TIMEARRAYSERIES Rain")
                elif number == 1 or self.pick(True, False):
                    data += self.array(name, self.rng.uniform(*limits, shape))
            if self.pick(True, True, False):
                data += self.array("SHARE", self.rng.uniform(0.5, 1.5, shape))
            lines += self.block(f"PERIOD {number}", data)
        self._add(kind, options, lines)

    def _simulation(self, newton):
        model = self.block("OPTIONS", ["NEWTON"] * newton) + self.block("PACKAGES", self.packages)
        timing = self.block("DIMENSIONS", [f"NPER {self.periods}"])
        timing += self.block(
            "PERIODDATA", [self.pick("10 1 1", "1D1 3 1.5") for _ in range(self.periods)]
        )
        solver = self.save("m.ims", [SOLVER.format("COMPLEX" if newton else "SIMPLE")])
        lines = self.block("TIMING", [f"TDIS6 {self.save('m.tdis', timing)}"])
        lines += self.block("MODELS", [f"GWF6 {self.save(self.home + 'm.nam', model)} m"])
        lines += self.block("EXCHANGES", []) + self.block("SOLUTIONGROUP 1", [f"IMS6 {solver} m"])
        self.save("mfsim.nam", lines)
