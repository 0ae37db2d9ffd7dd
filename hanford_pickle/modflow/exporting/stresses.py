"""The estimated factors on recharge, conductances and pumping, in the model's own packages."""

from collections.abc import Callable, Iterator
from math import prod

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.blocks import Line, Package
from hanford_pickle.modflow.exporting.edits import Edits, arrays_in, joined, read_array, read_rows
from hanford_pickle.modflow.exporting.on_grid import CORRECTION, OnGrid
from hanford_pickle.modflow.exporting.properties import Rock

# For each kind of package: the kind of its factor, the array that this multiplies, the place of
# that number among the values of a row, and how many values a row has.
_SCALED = {
    "RCH": ("recharge", "RECHARGE", 0, 1),
    "WEL": ("pumping", "Q", 0, 1),
    "GHB": ("conductance", "COND", 1, 2),
    "DRN": ("conductance", "COND", 1, 2),
    "RIV": ("conductance", "COND", 1, 3),
    "EVT": ("conductance", "RATE", 1, 3),
}
_KINDS = ("recharge", "pumping", "conductance")
_MULTIPLIER = "calibrated"  # The auxiliary variable that is added where values are time series.
_LEAST_BED = 1e-6  # Of the resistance of the cell behind it.
_NO_DATA = 1e30  # From here on, a number in an array says that the cell has no entry.


class Factors:
    """Looks up the factor of an entry of the model, and keeps track of those that were used.

    Args:
        size: The number of the model's cells.
    """

    def __init__(self, estimate: OnGrid, size: int) -> None:
        self._used: set[tuple[str, object]] = set()
        factors = [one for one in estimate.factors if "assumed" not in one]
        by_kind = {kind: [one for one in factors if one["kind"] == kind] for kind in _KINDS}
        self._beds = {_key(one["name"]): one for one in by_kind["conductance"]}
        nodes = estimate.stored.nodes

        def by_node(values: Floats) -> Floats:
            spread = np.ones(size + 1)  # The last is for ``NONE``.
            spread[nodes] = values
            return spread[:size]

        # Wells that share a cell get the factor on their total, since their names may repeat.
        sources, self._pumps = estimate.result.sources, {}
        totals = np.zeros((2, estimate.cells.max() + 2))
        if by_kind["pumping"]:
            cells = sources["cell"][sources["kind"] == "pumping"] // 4**estimate.result.refine
            for cell, one in zip(cells.tolist(), by_kind["pumping"], strict=True):
                if one["name"] == CORRECTION:
                    continue
                totals[:, cell] += one["given"] * one["value"], one["given"]
                self._pumps[cell] = one
        ratios = np.divide(totals[0], totals[1], out=np.ones(totals.shape[1]), where=totals[1] != 0)
        acting = estimate.cells.copy()  # Under NEWTON a well in a dry cell draws on the next one.
        for layer in reversed(range(len(acting) - 1)):
            acting[layer] = np.where(acting[layer] == NONE, acting[layer + 1], acting[layer])
        # A case has any recharge below its highest layer as wells.
        recharge = prod(one["value"] for one in by_kind["recharge"]) * estimate.recharge_pattern
        self._has_recharge = (recharge != 1).any()
        recharge = np.where((acting == acting[0]) | (acting == NONE), recharge, ratios[acting])
        self._by_node = {"recharge": by_node(recharge), "pumping": by_node(ratios[acting])}
        self._cells = by_node(acting + 2.0).astype(int) - 2

    def changes(self, kind: str) -> bool:
        return bool(self._beds if kind == "conductance" else (self._by_node[kind] != 1).any())

    def of(self, kind: str, names: tuple[str, ...], nodes: Ints | int) -> Floats | float:
        """A conductance is found by the first of these names that has one, and the rest by cell."""
        if kind == "conductance":
            key = next((key for key in map(_key, names) if key and key in self._beds), None)
            self._used.add((kind, key))
            return 1.0 if key is None else self._beds[key]["value"]
        cells = np.ravel(self._cells[nodes]).tolist() if self._pumps else []
        self._used.update([(kind, ""), *(("pumping", cell) for cell in cells)])
        return self._by_node[kind][nodes]

    def unused(self) -> Iterator[str]:
        """What was estimated and has no entry in the model."""
        for kind, factors in (("conductance", self._beds), ("pumping", self._pumps)):
            for key, one in factors.items():
                if (kind, key) not in self._used and abs(one["value"] - 1) > 1e-12:
                    yield f"the {kind} of {one['name'] or 'what has no name'}"
        if self._has_recharge and ("recharge", "") not in self._used:
            yield "the recharge"


def scale_package(edits: Edits, package: Package, name: str, factors: Factors, cells: Ints) -> None:
    """Multiply a package's entries in all periods.

    Args:
        name: That of the entries which have none of their own.
        cells: Those on which the package acts in the imported period.
    """
    if package.kind in _SCALED and factors.changes(_SCALED[package.kind][0]):
        if package.options.keys() & {"READASARRAYS", "READARRAYGRID"}:
            _scale_arrays(edits, package, name, factors, cells)
        else:
            _scale_lists(edits, package, name, factors)
    elif package.kind in _ADVANCED:
        _ADVANCED[package.kind](edits, package, name, factors)


def _auxiliaries(package: Package) -> list[str]:
    lines = (line for line in package.lines("OPTIONS") if line.keyword in ("AUX", "AUXILIARY"))
    return [word.upper() for line in lines for word in line.listed]


def _multiplier(edits: Edits, package: Package) -> str | None:
    """The auxiliary variable to scale in place of values that may be the names of series."""
    options = package.options
    if not options.keys() & {"TS6", "TAS6"}:
        return None
    if "AUXMULTNAME" in options:
        return options["AUXMULTNAME"].word(1).upper()
    edits.remove([one for one in package.lines("OPTIONS") if one.keyword in ("AUX", "AUXILIARY")])
    names = joined([*_auxiliaries(package), _MULTIPLIER])
    edits.add(package, "OPTIONS", [f"AUXILIARY {names}", f"AUXMULTNAME {_MULTIPLIER}"])
    return _MULTIPLIER


def _scale_lists(edits: Edits, package: Package, name: str, factors: Factors) -> None:
    kind, _, column, values = _SCALED[package.kind]
    if package.kind == "EVT":
        values += 2 * (package.dimension("NSEG", 1) - 1)
        values += "SURF_RATE_SPECIFIED" in package.options
    axes, auxiliaries = len(edits.shape), _auxiliaries(package)
    end = axes + values + len(auxiliaries)  # Any name follows the numbers.
    if multiplier := _multiplier(edits, package):
        column = values + [*auxiliaries, _MULTIPLIER].index(multiplier)
    for block in package.blocks("PERIOD"):
        rows, has_changed = [], bool(multiplier)
        for line in read_rows(package, block, axes, end - axes):
            factor = factors.of(
                kind, _names(package, line, end, name), node_at(line, 0, edits.shape)
            )
            if multiplier == _MULTIPLIER:
                line = line._replace(text=joined([*line.words[:end], "1", *line.words[end:]]))
            rows.append(_times(line, axes + column, factor))
            has_changed |= factor != 1
        if has_changed:
            edits.fill(block, rows)


def _scale_arrays(edits: Edits, package: Package, name: str, factors: Factors, cells: Ints) -> None:
    kind, keyword = _SCALED[package.kind][:2]
    size = prod(edits.shape if "READARRAYGRID" in package.options else edits.shape[1:])
    nodes = np.arange(size)
    nodes[cells % size] = cells
    if np.all((factor := factors.of(kind, (name,), nodes)) == 1):
        return
    keyword = (multiplier := _multiplier(edits, package)) or keyword
    for block in package.blocks("PERIOD"):
        values: Floats | None = np.ones(size) if multiplier == _MULTIPLIER else None
        lines = []
        for array in arrays_in(package.contents(block)):
            if array[0].keyword == keyword:
                values = read_array(package, array, size)
            else:
                lines += [line.text for line in array]
        if values is not None:
            scaled = np.where(values < _NO_DATA, values * factor, values)
            file = f"{name}_{keyword.lower()}_{block.begin.integer(2)}"
            edits.fill(block, lines + edits.array(keyword, scaled, file))


def _scale_streams(edits: Edits, package: Package, name: str, factors: Factors) -> None:
    """RHK follows a reach's number, its cell and five other values, and four more follow it."""
    by_reach, axes = {}, len(edits.shape)
    for line in package.lines("PACKAGEDATA") if factors.changes("conductance") else []:
        column = 6 + (1 if line.word(1).upper() == "NONE" else axes)
        own = _names(package, line, column + 5 + len(_auxiliaries(package)), name)
        by_reach[line.integer(0)] = float(factors.of("conductance", own, NONE))
        _scale_in_place(edits, line, column, by_reach[line.integer(0)])
    _scale_settings(edits, package, "BEDK", by_reach)


def scale_lakes(
    edits: Edits, package: Package, name: str, factors: Factors, before: Rock, after: Rock
) -> None:
    """A lake's conductance is that of its bed and of the cell in series, so BEDLEAK follows K."""
    axes, position = len(edits.shape), 3 + len(_auxiliaries(package))
    lakes = {line.integer(0): line for line in package.lines("PACKAGEDATA")}
    for line in package.lines("CONNECTIONDATA"):
        own = *_names(package, lakes[line.integer(0)], position, name), f"{name} {line.integer(0)}"
        factor, node = factors.of("conductance", own, NONE), node_at(line, 2, edits.shape)
        kind, given = (word.upper() for word in line.words[2 + axes : 4 + axes])
        leakance = np.inf if given == "NONE" else line.number(3 + axes)
        length = before.half_height[node] if kind == "VERTICAL" else line.number(6 + axes)
        old, new = (
            length / (rock.k33 if kind in ("VERTICAL", "EMBEDDEDV") else rock.k)[node]
            for rock in (before, after)
        )
        if leakance > 0 and (factor != 1 or old != new):
            # Where the cell alone resists more than the estimate has it, the bed all but goes.
            bed = max((1 / leakance + old) / factor - new, _LEAST_BED * new)
            words = line.words
            edits.replace(line, joined([*words[: 3 + axes], f"{1 / bed:.12g}", *words[4 + axes :]]))


def _scale_bores(edits: Edits, package: Package, name: str, factors: Factors) -> None:
    by_well: dict[int, float] = {}
    for line in package.lines("CONNECTIONDATA") if factors.changes("pumping") else []:
        if (factor := factors.of("pumping", (), node_at(line, 2, edits.shape))) != 1:
            by_well.setdefault(line.integer(0), float(factor))
    _scale_settings(edits, package, "RATE", by_well)


def _scale_infiltration(edits: Edits, package: Package, name: str, factors: Factors) -> None:
    """FINF follows the number of a cell of the unsaturated zone."""
    nodes = {one.integer(0): node_at(one, 1, edits.shape) for one in package.lines("PACKAGEDATA")}
    for line in package.lines("PERIOD") if factors.changes("recharge") else []:
        _scale_in_place(edits, line, 1, factors.of("recharge", (), nodes[line.integer(0)]))


_ADVANCED: dict[str, Callable[[Edits, Package, str, Factors], None]] = {
    "SFR": _scale_streams,
    "MAW": _scale_bores,
    "UZF": _scale_infiltration,
}


def _scale_settings(edits: Edits, package: Package, key: str, factors: dict[int, float]) -> None:
    """Scale the lines of the PERIOD blocks that have a feature's number, this key and a value."""
    for line in package.lines("PERIOD") if factors else []:
        if line.word(1).upper() == key:
            _scale_in_place(edits, line, 2, factors.get(line.integer(0), 1.0))


def _scale_in_place(edits: Edits, line: Line, column: int, factor: Floats | float) -> None:
    if factor != 1:
        edits.replace(line, _times(line, column, factor))


def _times(line: Line, column: int, factor: Floats | float) -> str:
    if factor == 1:
        return line.text
    words = line.words
    try:
        value = line.number(column)
    except InputError:
        cause = f'the estimate multiplies "{line.word(column)}" by {factor:.6g}, and it is a series'
        remedy = "Give it as a number, or make that input exact under [uncertain]"
        raise InputError(f"{line.path.name}, line {line.row}", cause, remedy) from None
    return joined([*words[:column], f"{value * factor:.12g}", *words[column + 1 :]])


def _names(package: Package, line: Line, position: int, file: str) -> tuple[str, ...]:
    """What a case may call an entry: its boundary name, or else its file's."""
    return *line.words[position : position + ("BOUNDNAMES" in package.options)], file


def node_at(line: Line, position: int, shape: tuple[int, ...]) -> int:
    node = 0
    for axis, size in enumerate(shape):
        node = node * size + line.integer(position + axis) - 1
    return node


def _key(name: str) -> str:
    """MODFLOW ignores letter case, and a table guards a name like ``=1`` with an apostrophe."""
    return name.strip().removeprefix("'").upper()
