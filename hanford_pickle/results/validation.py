"""How well held-back wells were predicted: the table, its scores, and the answer that they give."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.results.folder import MAKER
from hanford_pickle.results.replacing import check_replaceable, opening
from hanford_pickle.results.staging import staged
from hanford_pickle.results.tables import write_table
from hanford_pickle.site.transient.calendar import Calendar

TABLE, PAGE = "validation.csv", "validation.html"
NOUNS = {"head": "heads", "log_transmissivity": "ln T", "log_conductivity": "ln K"}
NOUNS |= {"drawdown": "drawdowns", "change": "changes of level", "level": "levels", "flow": "flows"}
_BASELINES = {"drawdown": "Theis's uniform aquifer", "change": "the nearest well's changes"}
_BASELINES |= dict.fromkeys(("level", "flow"), "their earlier means for the month")
Z_95 = 1.96
ALIKE = 1.1  # Misses within this ratio of each other are not told apart.
FEWEST_INSIDE = 0.8


@dataclass(frozen=True)
class Score:
    """The rms and the median miss, and the share of wells in their 95% intervals."""

    rms: float
    median: float
    coverage: float | None

    @classmethod
    def of(cls, misses: Floats, sd: Floats) -> "Score":
        inside = np.abs(misses) <= Z_95 * sd
        return cls(
            float(np.sqrt(np.mean(misses**2))),
            float(np.median(np.abs(misses))),
            float(inside.mean()) if np.isfinite(sd).all() else None,
        )


@dataclass(frozen=True, eq=False)
class ValidationData:
    """How well an estimate predicted what was held back from it.

    Attributes:
        table: The columns of ``validation.csv``.
        converged: Whether the estimate did, in every fold.
        contradictions: Where the model contradicts the data that the folds kept.
        units: The names of the case's ``length`` and ``time``, where they are known.
        after: The time after which a history's readings were held back, if not by whole wells.
        calendar: The dates of a history's times, if it has any.
    """

    table: Columns
    method: str
    folds: int
    converged: bool
    warnings: list[str]
    contradictions: list[str] = field(default_factory=list)
    units: dict[str, str | None] = field(default_factory=dict)
    after: float | None = field(default=None, kw_only=True)
    calendar: Calendar | None = field(default=None, kw_only=True)

    def of_kind(self, kind: str) -> Columns:
        return {name: column[self.table["kind"] == kind] for name, column in self.table.items()}

    @property
    def scores(self) -> dict[str, tuple[Score, Score]]:
        """The method's and the baseline's, for each kind of observation that was held back."""
        found = self.table["kind"].tolist()
        kinds = {kind: self.of_kind(kind) for kind in NOUNS | dict.fromkeys(found) if kind in found}
        return {
            kind: (
                Score.of(own["observed"] - own["predicted"], own["sd"]),
                Score.of(own["observed"] - own["baseline"], own["baseline_sd"]),
            )
            for kind, own in kinds.items()
        }

    @property
    def verdict(self) -> str:
        """``good``, ``caution`` or ``bad``."""
        ratios = [_ratio(*pair) for pair in self.scores.values()]
        is_worse = min(ratios) > 1 / ALIKE and max(ratios) > ALIKE
        # Where all years are alike, their mean is hard to beat, and says nothing of a new plan.
        if self.contradictions or (is_worse and (self.after is None or self._is_overconfident)):
            return "bad"
        is_better = min(ratios) < 1 / ALIKE and max(ratios) <= ALIKE
        return "good" if is_better and not self._is_overconfident else "caution"

    @property
    def trusted(self) -> bool:
        """False if the `answer` is not to trust the map."""
        return self.verdict != "bad"

    @property
    def answer(self) -> str:
        """Whether to trust the map, and why."""
        subject = "map" if self.after is None else "forecast"
        opening = {
            "good": f"The {subject} can be trusted",
            "caution": f"Use the {subject} with care",
            "bad": f"Do not trust the {subject}",
        }[self.verdict]
        parts = [
            f"{NOUNS.get(kind, kind)} {_comparison(_ratio(own, baseline))} {baseline_of(kind)} "
            f"(rms miss {own.rms:.3g} against {baseline.rms:.3g})"
            for kind, (own, baseline) in self.scores.items()
        ]
        ending = ""
        if (coverage := self._coverage) is not None:
            only = "only " * self._is_overconfident
            ending = f"; {only}{coverage:.0%} of the readings lie in their 95% intervals"
        held = "tests" if self.scores.keys() == {"drawdown"} else "wells"
        held = held if self.after is None else "later times"
        scores = f"{held} held back, {self.method} predicts {', and '.join(parts)}{ending}."
        if self.contradictions:
            return " ".join([f"{opening}.", *self.contradictions, f"At {scores}"])
        return f"{opening}: at {scores}"

    @property
    def _coverage(self) -> float | None:
        has_sd = np.isfinite(self.table["sd"])
        misses = (self.table["observed"] - self.table["predicted"])[has_sd]
        return Score.of(misses, self.table["sd"][has_sd]).coverage if has_sd.any() else None

    @property
    def _is_overconfident(self) -> bool:
        return self._coverage is not None and self._coverage < FEWEST_INSIDE


def check_destination(directory: Path, overwrite: bool) -> None:
    def is_ours(path: Path) -> bool:
        mark = MAKER if path.name == PAGE else "^.*,observed,predicted,sd,baseline,baseline_sd"
        return bool(re.search(mark.encode(), opening(path)))

    check_replaceable(directory, (TABLE, PAGE), overwrite, is_ours)


def save_validation(
    validation: ValidationData,
    directory: Path,
    overwrite: bool,
    draw: Callable[[ValidationData], str],
) -> None:
    """Write the table, and the page that ``draw`` makes; both or neither."""
    with staged(directory, last=TABLE) as folder:
        check_destination(directory, overwrite)
        write_table(folder / TABLE, validation.table)
        (folder / PAGE).write_text(draw(validation), encoding="utf-8", errors="replace")


def baseline_of(kind: str) -> str:
    return _BASELINES.get(kind, "kriging of the wells alone")


def _ratio(own: Score, baseline: Score) -> float:
    return (own.rms + 1e-12) / (baseline.rms + 1e-12)


def _comparison(ratio: float) -> str:
    return (
        "worse than"
        if ratio > ALIKE
        else "better than"
        if ratio < 1 / ALIKE
        else "about as well as"
    )
