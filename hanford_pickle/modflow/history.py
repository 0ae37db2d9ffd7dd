"""The transient periods of a model as the ``[history]`` of its case."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.modflow.aquifer import Aquifer
from hanford_pickle.modflow.draft import Draft
from hanford_pickle.modflow.solving import Solution
from hanford_pickle.modflow.stresses import SCREENS, Stress, read_stresses
from hanford_pickle.modflow.tables import CORRECTIONS, place_stresses, spelled_out

MOST_TIMES = 24  # The heads are mapped and compared at the ends of so many periods.
_SAME = 1e-9  # A smaller share of a rate, or a smaller rise, is no change.
_TAKING = ("pumping", SCREENS, "lakes")
_Well = tuple[str, int | str]  # One of those keys, and a cell or a name.


@dataclass(eq=False)
class _Forcing:
    """What acts in one period, at the heads of the steady state.

    Attributes:
        rates: What wells take out, and what lakes lose other than through their beds.
        recharge: In all, less evapotranspiration.
        beds: For each name, the inflow through its beds, and the conductance of those that follow
            the head.
        fixed: The mean of each name's fixed heads.
    """

    rates: dict[_Well, float] = field(default_factory=lambda: defaultdict(float))
    recharge: float = 0.0
    beds: dict[str, Floats] = field(default_factory=lambda: defaultdict(lambda: np.zeros(2)))
    fixed: dict[str, float] = field(default_factory=dict)


class History:
    """Collects the periods that follow a draft's steady state.

    Attributes:
        rises: Those of MODFLOW's heads above the steady ones, by time and cell. NaN where dry.
    """

    def __init__(self, draft: Draft, solutions: Iterable[Solution]) -> None:
        self.draft, self.cells = draft, draft.cells
        self.periods: list[int] = []
        self.rises: dict[float, Floats] = {}
        self._names: dict[_Well, set[str]] = defaultdict(set)
        self._places: dict[_Well, Columns] = {}
        self._steady = self._forcing(draft.stresses, self.cells.head)
        corrections = [one for one in draft.stresses if one.key == CORRECTIONS]
        self._forcings: list[_Forcing] = []
        self._ends = np.append(0, self.cells.aquifer.solution.arrays["TDIS/PERLEN"].cumsum())
        for solution in solutions:
            if self._ends[solution.period] == self._ends[solution.period - 1]:
                continue
            aquifer = Aquifer(replace(self.cells.aquifer.grid, solution=solution))
            heads = self.cells.mean(np.where(aquifer.is_wet, aquifer.head, np.nan))
            stresses = place_stresses(read_stresses(aquifer), self.cells, [], heads)
            self._forcings.append(self._forcing([*stresses, *corrections], heads))
            self.periods.append(solution.period)
            self.rises[float(self._ends[solution.period])] = (heads - self.cells.head).astype(
                np.float32
            )
        kept = np.linspace(len(self.rises) - 1, 0, MOST_TIMES).round()
        self.rises = {time: one for k, (time, one) in enumerate(self.rises.items()) if k in kept}

    def added_to_draft(self) -> Draft:
        """The draft with this history; the draft itself if nothing varies."""
        wells = {f"{key}_rates.csv": self._rates(key) for key in _TAKING}
        others = {"recharge_series.csv": self._recharge(), "stages.csv": self._stages()}
        if not (files := {file: table for file, table in (wells | others).items() if table}):
            return self.draft
        named = {file: spelled_out(file, table, is_series=True) for file, table in files.items()}
        keys: dict[str, Any] = {
            "pumping": [named[file] for file in wells if file in named],
            "recharge": named.get("recharge_series.csv"),
            "stages": named.get("stages.csv"),
            "times": list(self.rises),
        }
        further = self.draft.further_keys | {"history": {k: v for k, v in keys.items() if v}}
        return replace(self.draft, further_keys=further, further_files=files)

    @property
    def _starts(self) -> Floats:
        return self._ends[np.array(self.periods) - 1]

    def _forcing(self, stresses: list[Stress], heads: Floats) -> _Forcing:
        forcing, cells = _Forcing(), self.cells
        for stress in stresses:
            own, names = cells.of_nodes[stress.nodes], stress.columns["name"]
            if stress.key == "recharge":
                forcing.recharge += float(stress.flows.sum())
            elif stress.kind == "EVT":
                forcing.recharge += float(stress.bed_flows(cells.head[own])[0].sum())
            elif stress.key == "leakage":
                flows = np.array(stress.bed_flows(cells.head[own]))
                distinct, which = np.unique(names, return_inverse=True)
                for name, *sums in zip(
                    distinct, *(np.bincount(which, row) for row in flows), strict=True
                ):
                    forcing.beds[name] += sums
            elif stress.key not in ("fixed_heads", "drains"):  # A history moves no drain.
                self._add_rates(forcing, stress)
        held = defaultdict(list)
        for stress in (one for one in self.draft.stresses if one.key == "fixed_heads"):
            for name, head in zip(
                stress.columns["name"], heads[cells.of_nodes[stress.nodes]], strict=True
            ):
                held[name].append(head)
        forcing.fixed = {name: sum(own) / len(own) for name, own in held.items()}
        return forcing

    def _add_rates(self, forcing: _Forcing, stress: Stress) -> None:
        """Plain wells are known by their cell, since the lists of two periods need not agree."""
        key = "pumping" if stress.key == CORRECTIONS else stress.key
        rates = -stress.columns["inflow"] if key == "lakes" else stress.columns["rate"]
        cells = self.cells.of_nodes[stress.nodes]
        for row, (cell, name) in enumerate(
            zip(cells.tolist(), stress.columns["name"], strict=True)
        ):
            well = key, cell if key == "pumping" else name
            forcing.rates[well] += rates[row]
            self._names[well].add(name)
            if well not in self._places:
                place = {} if key == "lakes" else self.cells.places(cells[[row]])
                if key == SCREENS:
                    own = stress.select(np.array([row])).columns
                    place = {
                        k: (place | own)[k]
                        for k in ("x", "y", "screen_top", "screen_bottom", "radius")
                    }
                self._places[well] = place

    def _rates(self, key: str) -> Columns:
        """A row wherever a rate changes."""
        uses, parts = Counter(name for names in self._names.values() for name in names), []
        for well, (name, *others) in self._names.items():
            if well[0] != key or (key == "lakes" and well not in self._steady.rates):
                continue
            rates = np.array([one.rates.get(well, 0.0) for one in (self._steady, *self._forcings)])
            changes = np.flatnonzero(abs(np.diff(rates)) > _SAME * abs(rates).max())
            if key == "pumping" and (others or uses[name] > 1):  # A name stands for one place.
                name = self.cells.aquifer.grid.name(self.cells.nodes[[int(well[1])]])
            columns = {"start": self._starts[changes], "rate": rates[1:][changes]}
            columns |= {k: value.repeat(len(changes)) for k, value in self._places[well].items()}
            parts += [_named(columns, name)] * bool(len(changes))
        return _joined(parts)

    def _recharge(self) -> Columns:
        changes = np.array([one.recharge for one in self._forcings]) - self._steady.recharge
        steady = sum(one.flows.sum() for one in self.draft.stresses if one.key == "recharge")
        if not (abs(changes) > _SAME * abs(self._steady.recharge)).any():
            return {}
        return {"start": self._starts, "recharge": (steady + changes) / self.cells.plan.areas.sum()}

    def _stages(self) -> Columns:
        """For beds, the rise of all with one name that changes their flow as the model does."""
        steady, parts = self._steady, []
        rises = {
            name: np.array([one.fixed[name] for one in self._forcings]) - head
            for name, head in steady.fixed.items()
        }
        for name, (flow, conductance) in steady.beds.items():
            if conductance:
                rises[name] = (
                    np.array([one.beds[name][0] for one in self._forcings]) - flow
                ) / conductance
        for name, rise in rises.items():
            if (abs(rise := np.nan_to_num(rise)) > _SAME).any():
                parts.append(_named({"start": self._starts, "rise": rise}, name))
        return _joined(parts)


def _named(columns: Columns, name: str) -> Columns:
    return columns | {"name": np.full(len(columns["start"]), name, dtype=object)}


def _joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in (parts or [{}])[0]}
