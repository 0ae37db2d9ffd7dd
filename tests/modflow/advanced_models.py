"""Random models with streams, lakes, multi-aquifer wells and more that a case approximates."""

import numpy as np

from tests.modflow.random_models import RandomModel


class AdvancedModel(RandomModel):
    """A random model that also has each of the ``extras``, which name methods of this class.

    With ``lift``, the layers lie so much higher, and under NEWTON the upper ones are dry. The
    ``settings`` are further lines for the PERIOD block of the extras.
    """

    def __init__(self, folder, seed, extras=(), lift=0, flow_options=(), settings=(), **kind):
        self.settings = list(settings)
        self.extras, self.lift, self.flow_options = extras, lift, list(flow_options)
        super().__init__(folder, seed, **kind)

    def _grid(self, top, bottom):
        bottom[-1, :, 0] = np.minimum(bottom[-1, :, 0], 14 - self.lift)  # For the fixed heads.
        self.tops = np.vstack([top[None], bottom[:-1]]) + self.lift
        self.bottoms = bottom + self.lift
        self.high = self.bottoms > 15
        super()._grid(self.tops[0], self.bottoms)

    def _add(self, kind, options, lines):
        if kind == "NPF":
            options = [*options * (not self.lift), *self.flow_options]
        super()._add(kind, options, lines)

    def _stresses(self, one_way):
        super()._stresses(one_way)
        for extra in self.extras:
            getattr(self, extra)()

    def _name(self, cell):
        layer, row, column = cell
        cell = (layer, row * self.shape[2] + column) if self.is_disv else cell
        return " ".join(str(index + 1) for index in cell)

    def _uppermost(self, row, column):
        return int(self.active[0, row, column] <= 0), row, column

    def _any_cells(self, count):
        return [tuple(cell) for cell in self.rng.choice(np.argwhere(self.active > 0), count)]

    def _package(self, kind, options, sizes, **blocks):
        lines = self.block("DIMENSIONS", sizes)
        blocks["PERIOD_1"] = blocks.get("PERIOD_1", []) + self.settings
        for title, rows in blocks.items():
            lines += self.block(title.replace("_", " "), rows, may_move=False) if rows else []
        self._add(kind, options, lines)

    def streams(self):
        """Along the first row, over any fixed heads, and with a canal that ends in no cell."""
        uniform, count = self.rng.uniform, int(self.shape[2])
        leakance, top = 10 ** uniform(-2.5, 2.5), uniform(19, 22)
        reaches, links = [], []
        for number in range(1, count + 1):
            linked = [number - 1] * (number > 1) + [-number - 1] * (number < count)
            linked += [-count - 1] * (number == 2)
            cell = self._uppermost(0, number - 1)
            if self.bottoms[cell] > top and self.pick(True, False):
                cell = (int(np.argmax(self.bottoms[:, 0, number - 1] < top - 2)), *cell[1:])
            bed = max(top - 0.1 * number, self.bottoms[cell] + 1.1)
            channel = f"100 {uniform(2, 8)} 0.001 {bed} 1 {leakance} 0.03"
            reaches.append(
                f"{number} {self._name(cell)} {channel} {len(linked)} 1 {int(number == 2)}"
            )
            links.append(" ".join(map(str, [number, *linked])))
        reaches.append(f"{count + 1} NONE 100 2 0.001 {top - 1} 1 0 0.03 1 0 0")
        rule = self.pick("FRACTION", "UPTO", "EXCESS")
        inflow = self.pick(0, 10 ** uniform(1, 4), 10 ** uniform(1, 4))
        settings = [
            f"1 INFLOW {inflow}",
            f"2 DIVERSION 1 {uniform(0, 0.5) if rule == 'FRACTION' else uniform(50, 500)}",
            f"3 RAINFALL {uniform(0, 0.05)}",
            f"3 RUNOFF {uniform(0, 30)}",
            f"3 EVAPORATION {uniform(0, 0.01) * (inflow > 5000)}",
        ]
        self._package(
            "SFR",
            ["TIME_CONVERSION 86400", "MAXIMUM_DEPTH_CHANGE 1e-10"],
            [f"NREACHES {count + 1}"],
            PACKAGEDATA=reaches,
            CONNECTIONDATA=[*links, f"{count + 1} 2"],
            DIVERSIONS=[f"2 1 {count + 1} {rule}"],
            PERIOD_1=settings,
        )

    def perched_stresses(self):
        """A river and a well in the uppermost cells, however far these are above the water."""
        first, second = self._uppermost(0, 1), self._uppermost(1, 2)
        bed = self.bottoms[first] + 0.5
        river = f"{self._name(first)} {bed + 1} 50 {bed}"
        self._package("RIV", [], ["MAXBOUND 1"], PERIOD_1=[river])
        self._package("WEL", [], ["MAXBOUND 1"], PERIOD_1=[f"{self._name(second)} -60"])

    def reduced_wells(self):
        is_length = self.pick(False, True)
        options = [f"AUTO_FLOW_REDUCE {self.pick(3, 30) if is_length else self.pick(0, 0.5, 1)}"]
        rows = [f"{self._name(cell)} {self.rng.uniform(-400, 50)}" for cell in self._any_cells(3)]
        options += ["FLOW_REDUCTION_LENGTH"] * is_length
        self._package("WEL", options, ["MAXBOUND 3"], PERIOD_1=rows)

    def drains_with_depth(self):
        rows = [
            f"{self._name(cell)} {max(level, self.bottoms[cell] + 3.1)} 200 {depth}"
            for cell, depth in zip(self._any_cells(4), (0, 2, 4, -3), strict=True)
            for level in [self.rng.uniform(18, 21)]
        ]
        self._package("DRN", ["AUXILIARY d", "AUXDEPTHNAME d"], ["MAXBOUND 4"], PERIOD_1=rows)

    def lakes(self):
        """One on top of two cells, which spills into one that stands beside two others."""
        uniform = self.rng.uniform
        cells = [self._uppermost(0, 1), self._uppermost(1, 1), *self._any_cells(2)]
        rows = [
            f"{1 + k // 2} {1 + k % 2} {self._name(cell)} {'HORIZONTAL' if k > 1 else 'VERTICAL'} "
            f"{self.pick(0.01, 0.1, 'NONE') if k > 1 else uniform(0.001, 0.01)} 0 0 50 80"
            for k, cell in enumerate(cells)
        ]
        if self.lift:
            rows[2:] = [f"2 1 {self._name(self._uppermost(1, 3))} VERTICAL 0.002 0 0 0 0"]
        rim = max(self.tops[cell] for cell in cells[:2]) + 0.5
        settings = [f"1 INFLOW {uniform(100, 600)}", "1 RAINFALL 0.003", "1 EVAPORATION 0.001"]
        settings += self.pick(["2 RUNOFF 20"], ["2 STATUS CONSTANT", "2 STAGE 21.5"])
        self._package(
            "LAK",
            ["TIME_CONVERSION 86400", "MAXIMUM_STAGE_CHANGE 1e-10", f"SURFDEP {self.pick(0, 0.2)}"],
            ["NLAKES 2", "NOUTLETS 1", "NTABLES 0"],
            PACKAGEDATA=[f"1 {rim} 2", f"2 {rim if self.lift else 21} {len(rows) - 2}"],
            CONNECTIONDATA=rows,
            OUTLETS=[f"1 1 {self.pick(0, 2)} {self.pick('WEIR', 'MANNING')} {rim} 0.1 0.03 0.001"],
            PERIOD_1=settings,
        )

    def multi_aquifer_wells(self):
        equation = self.pick("THIEM", "SKIN", "CUMULATIVE", "MEAN", "SPECIFIED")
        skin = 80 if equation == "SPECIFIED" else 1.0
        layers = range(self.shape[0])
        rows = [f"1 {k + 1} {self._name((k, 1, 2))} 30 -9 {skin} 0.3" for k in layers]
        settings = [f"1 RATE {self.rng.uniform(-300, 100)}"]
        settings += self.pick(
            [],
            [],
            ["1 STATUS CONSTANT", "1 WELL_HEAD 19"],
            ["1 RATE_SCALING 17 5"],
            ["1 HEAD_LIMIT 19.5"],
            ["1 FLOWING_WELL 19 30 1"],
        )
        self._package(
            "MAW",
            ["FLOWING_WELLS", *self.pick([], ["FLOW_CORRECTION"])],
            ["NMAWWELLS 1"],
            PACKAGEDATA=[f"1 0.15 -9 20 {equation} {len(rows)}"],
            CONNECTIONDATA=rows,
            PERIOD_1=settings,
        )

    def ghost_nodes(self):
        layer = self.shape[0] - 1
        rows = []
        for column, other in ((1, 2), (2, 1), (1, 0)):
            cells = (layer, 0, column), (layer, 0, other), (layer, 1, column)
            filler = " ".join("0" * (3 - self.is_disv))
            rows.append(f"{' '.join(map(self._name, cells))} {filler} {self.rng.uniform(0, 0.3)} 0")
        self._package("GNC", ["EXPLICIT"], ["NUMGNC 3", "NUMALPHAJ 2"], GNCDATA=rows)

    def barriers(self):
        rows = [
            f"{self._name((layer, row, 1))} {self._name((layer, row, 2))} "
            f"{self.pick(0, 1e-3, 0.01, 0.1, -0.2) if row else 0.02}"
            for layer, row in np.ndindex(self.shape[:2])
            if self.active[layer, row, 2]
        ]
        self._package("HFB", [], [f"MAXHFB {len(rows)}"], PERIOD_1=rows)
