"""What a case cannot represent, and what the modeller can do about each."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from hanford_pickle.errors import InputError

SIMPLIFY = "Pass --simplify to import an approximation, whose difference is measured"
STORE_HEADS = "run MODFLOW with SAVE HEAD and import again"
_EDIT = "Make these changes in a copy of the model, and run MODFLOW on it to renew its stored heads"


class Unsupported(NamedTuple):
    """A package or an option. ``{line}`` in the remedy is the line that asks for it."""

    meaning: str = ""
    remedy: str = "Delete {line}"


UNSUPPORTED = {
    "DISU": Unsupported(
        "an unstructured grid",
        "Write the grid as DISV, with the same cells in every layer, as Gridgen and ModelMuse can",
    ),
    "UZF": Unsupported(
        "the unsaturated zone",
        "Delete {line}, and give its infiltration as RCH and its seepage as DRN",
    ),
    "MVR": Unsupported(
        "the water mover", "Delete {line}, and give what it moves as INFLOW of the reach or lake"
    ),
    "MOVER": Unsupported("the water mover"),
    "BUY": Unsupported("variable density", "Delete {line}, and give fresh-water heads"),
    "VSC": Unsupported("variable viscosity"),
    "CSUB": Unsupported("compaction", "Delete {line}, as it moves no water in a steady period"),
    "TVK6": Unsupported(
        "conductivity that changes with time", "Delete {line}, and give the period's values as K"
    ),
    "XT3D": Unsupported("full-tensor fluxes"),
    "ALTERNATIVE_CELL_AVERAGING": Unsupported("cell averaging other than harmonic"),
}


@dataclass
class Obstacles:
    """All that stands in the way of an import, each with its remedy."""

    place: Path
    found: dict[str, str] = field(default_factory=dict)
    needs_editing: bool = False

    def add(self, obstacle: str, remedy: str) -> None:
        """One that an option of the command removes."""
        self.found[obstacle] = remedy

    def add_edit(self, obstacle: str, remedy: str) -> None:
        """One that takes a change to the model."""
        self.add(obstacle, remedy)
        self.needs_editing = True

    def add_unsupported(self, word: str, obstacle: str, line: str) -> None:
        """A package or an option. ``{}`` in ``obstacle`` is where its meaning goes."""
        meaning, remedy = UNSUPPORTED.get(word, Unsupported())
        obstacle = obstacle.replace("{}", f" ({meaning})" * bool(meaning), 1)
        self.add_edit(obstacle, remedy.format(line=line))

    def refuse(self) -> None:
        """Raise one error that lists them all, if there are any."""
        if self.found:
            remedies = [*dict.fromkeys(self.found.values()), *[_EDIT] * self.needs_editing]
            cause = f"a case cannot represent {'; '.join(self.found)}"
            raise InputError(self.place, cause, ". ".join(remedies))
