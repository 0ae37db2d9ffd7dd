"""The transient periods of a model as the ``[history]`` of its case."""

from collections import defaultdict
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


@dataclass(eq=False)
class _Forcing:
    """What acts in one period, at the heads of the steady state.

    Attributes:
        rates: Of the wells in each cell, and of each screened well by its name.
        recharge: In all, less evapotranspiration.
        beds: For each name, the inflow through its beds, and the conductance of those that follow
            the head.
        fixed: The mean of each name's fixed heads.
    """

    rates: dict[int | str, float] = field(default_factory=lambda: defaultdict(float))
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
        self._names: dict[int | str, set[str]] = defaultdict(set)
        self._screens: dict[str, Columns] = {}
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
        tables = {"rates": self._rates(int), "screened_rates": self._rates(str)}
        tables |= {"recharge_series": self._recharge(), "stages": self._stages()}
        files = {f"{name}.csv": table for name, table in tables.items() if table}
        named = {file: spelled_out(file, table, is_series=True) for file, table in files.items()}
        keys: dict[str, Any] = {"times": list(self.rises)}
        if wells := [named[file] for file in named if file.endswith("rates.csv")]:
            keys["pumping"] = wells if len(wells) > 1 else wells[0]
        for key, file in (("recharge", "recharge_series.csv"), ("stages", "stages.csv")):
            if file in named:
                keys[key] = named[file]
        further = self.draft.further_keys | {"history": keys}
        return (
            replace(self.draft, further_keys=further, further_files=files) if files else self.draft
        )

    @property
    def _starts(self) -> Floats:
        return self._ends[np.array(self.periods) - 1]

    def _forcing(self, stresses: list[Stress], heads: Floats) -> _Forcing:
        forcing, cells = _Forcing(), self.cells
        for stress in stresses:
            own, names = cells.of_nodes[stress.nodes], stress.columns["name"]
            if stress.key == "recharge":
                forcing.recharge += stress.flows.sum()
            elif stress.kind == "EVT":
                forcing.recharge += stress.bed_flows(cells.head[own])[0].sum()
            elif stress.key in ("leakage", "drains"):
                flows = np.array(stress.bed_flows(cells.head[own]))
                distinct, which = np.unique(names, return_inverse=True)
                for name, *sums in zip(
                    distinct, *(np.bincount(which, row) for row in flows), strict=True
                ):
                    forcing.beds[name] += sums
            elif "rate" in stress.columns:
                for row, (cell, name) in enumerate(zip(own.tolist(), names, strict=True)):
                    well = name if stress.key == SCREENS else cell
                    forcing.rates[well] += stress.columns["rate"][row]
                    self._names[well].add(name)
                    if stress.key == SCREENS:
                        self._screens[name] = (
                            cells.places(own[[row]]) | stress.select([row]).columns
                        )
        held = defaultdict(list)
        for stress in (one for one in self.draft.stresses if one.key == "fixed_heads"):
            for name, head in zip(
                stress.columns["name"], heads[cells.of_nodes[stress.nodes]], strict=True
            ):
                held[name].append(head)
        forcing.fixed = {name: sum(own) / len(own) for name, own in held.items()}
        return forcing

    def _rates(self, kind: type) -> Columns:
        """A row wherever the rate of a cell's wells, or that of a screened well, changes."""
        uses: dict[str, int] = defaultdict(int)
        for name in (name for names in self._names.values() for name in names):
            uses[name] += 1
        parts = []
        for well, (name, *others) in self._names.items():
            rates = np.array([one.rates.get(well, 0.0) for one in (self._steady, *self._forcings)])
            changes = np.flatnonzero(abs(np.diff(rates)) > _SAME * abs(rates).max())
            if not isinstance(well, kind) or not len(changes):
                continue
            if isinstance(well, str):
                place = {
                    k: v
                    for k, v in self._screens[well].items()
                    if k not in ("layer", "rate", "name")
                }
            else:
                place = self.cells.places(np.array([well]))
                if others or uses[name] > 1:  # A name in a history stands for one place.
                    name = self.cells.aquifer.grid.name(self.cells.nodes[[well]])
            columns = {"start": self._starts[changes], "rate": rates[1:][changes]}
            columns |= {key: values.repeat(len(changes)) for key, values in place.items()}
            parts.append(columns | {"name": np.full(len(changes), name, dtype=object)})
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
                parts.append(
                    {
                        "start": self._starts,
                        "rise": rise,
                        "name": np.full(len(rise), name, dtype=object),
                    }
                )
        return _joined(parts)


def _joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in (parts or [{}])[0]}
