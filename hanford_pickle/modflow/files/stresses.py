"""What a stress package holds in one period, whether as a list or as arrays."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.text import read_bytes
from hanford_pickle.modflow.files.arrays import NO_DATA, Layout, read_named
from hanford_pickle.modflow.files.blocks import COMMENT_MARKS, Line, Package, is_binary
from hanford_pickle.modflow.files.series import Values

# The numbers of each kind of stress, and which of them an auxiliary multiplier scales.
COLUMNS = {
    "CHD": (["HEAD"], "HEAD"),
    "WEL": (["Q"], "Q"),
    "RCH": (["RECHARGE"], "RECHARGE"),
    "RIV": (["STAGE", "COND", "RBOT"], "COND"),
    "GHB": (["BHEAD", "COND"], "COND"),
    "DRN": (["ELEV", "COND"], "COND"),
    "EVT": (["SURFACE", "RATE", "DEPTH"], "RATE"),
}
# The column of the range of heads over which an entry sets in. For a drain it is the depth. For a
# well it is a share of the cell's thickness, or if it is negative a length.
SCALING = "SCALING"
Entries = tuple[Ints, list[str], dict[str, Floats]]  # Nodes, boundary names, and columns.


@dataclass(frozen=True, eq=False)
class Stress:
    """The entries of one package. A node is a cell's place in MODFLOW's order, from 0.

    Attributes:
        sinks: Whether an entry in a dry cell acts on the first wet one below.
    """

    kind: str
    path: Path
    nodes: Ints
    names: np.ndarray
    values: dict[str, Floats]
    sinks: bool = False

    def select(self, rows: np.ndarray) -> "Stress":
        values = {key: column[rows] for key, column in self.values.items()}
        return replace(self, nodes=self.nodes[rows], names=self.names[rows], values=values)


def create_stress(
    kind: str, path: Path, nodes: ArrayLike, names: list[str], values: dict[str, Floats]
) -> Stress:
    return Stress(kind, path, np.array(nodes, np.int64), np.array(names, object), values)


def read_stress(package: Package, shape: tuple[int, ...], values: Values) -> Stress:
    """The entries in force in the period of ``values``, on a grid whose first axis is layers."""
    kind, options = package.kind, package.options
    keys, scaled = COLUMNS[kind]
    if kind == "EVT":
        segments = range(1, package.dimension("NSEG", default=1))
        keys = keys + [f"{key} {number}" for key in ("PXDP", "PETM") for number in segments]
        keys += ["PETM 0"] * ("SURF_RATE_SPECIFIED" in options)
    auxiliary = auxiliary_names(package)
    as_arrays = options.keys() & {"READASARRAYS", "READARRAYGRID"}
    read = _read_arrays if as_arrays else _read_list
    nodes, names, columns = read(package, shape, values, keys, auxiliary)
    if line := options.get("AUXMULTNAME"):
        columns[scaled] = columns[scaled] * _auxiliary(line, columns)
    sinks = kind in ("RCH", "EVT") and "FIXED_CELL" not in options
    kept = {key: columns[key] for key in keys}
    if kind == "DRN" and (line := options.get("AUXDEPTHNAME")):
        kept[SCALING] = _auxiliary(line, columns)
    if kind == "WEL" and "AUTO_FLOW_REDUCE" in options:
        kept[SCALING] = _reduction(package, columns)
    return Stress(kind, package.path, nodes, np.array(names, dtype=object), kept, sinks)


def _auxiliary(option: Line, columns: dict[str, Floats]) -> Floats:
    if (key := f"AUX {option.word(1).upper()}") not in columns:
        raise option.error(f"{option.word(1)} is not among the AUXILIARY names")
    return columns[key]


def _reduction(package: Package, columns: dict[str, Floats]) -> Floats:
    given = np.full(len(columns["Q"]), package.option("AUTO_FLOW_REDUCE", 0.0))
    if line := package.options.get("AUTO_FLOW_REDUCE_AUXNAME"):
        given = _auxiliary(line, columns)
    given = np.where(given > 0, given, 0.1)  # MODFLOW's default.
    return -given if "FLOW_REDUCTION_LENGTH" in package.options else np.minimum(given, 1)


def auxiliary_names(package: Package) -> list[str]:
    lines = [line for line in package.lines("OPTIONS") if line.keyword in ("AUX", "AUXILIARY")]
    return [name.upper() for line in lines for name in line.listed]


def read_node(line: Line, position: int, shape: tuple[int, ...]) -> int:
    node, places = 0, range(position, position + len(shape))
    for place, size in zip(places, shape, strict=True):
        if (index := line.integer(place, least=-(2**31))) < 1 or index > size:
            raise line.error(f"the cell {' '.join(map(line.word, places))} is outside the grid")
        node = node * size + index - 1
    return node


def boundary_name(package: Package, line: Line, position: int) -> str:
    words = line.words[position:] if "BOUNDNAMES" in package.options else []
    if not words or (words[0].startswith(COMMENT_MARKS) and not words[0].strip("#!/")):
        return ""
    return words[0].strip()


def _read_list(
    package: Package, shape: tuple[int, ...], values: Values, keys: list[str], auxiliary: list[str]
) -> Entries:
    """A PERIOD block replaces the whole list, until the next one."""
    keys = keys + [f"AUX {name}" for name in auxiliary]
    blocks = package.periods(values.clock.period)
    lines = package.contents(blocks[-1][1]) if blocks else []
    if lines and lines[0].keyword == "OPEN/CLOSE" and is_binary(lines[0]):
        nodes, numbers = _read_binary(package.find(lines[0], 1), shape, len(keys))
        return nodes, [""] * len(nodes), dict(zip(keys, numbers.T, strict=True))
    places = range(len(shape), len(shape) + len(keys))
    nodes, numbers, names = np.empty(len(lines), np.int64), np.empty((len(lines), len(keys))), []
    for row, line in enumerate(lines):
        nodes[row] = read_node(line, 0, shape)
        numbers[row] = [values.number(line, place) for place in places]
        names.append(boundary_name(package, line, places.stop))
    return nodes, names, dict(zip(keys, numbers.T, strict=True))


def _read_binary(path: Path, shape: tuple[int, ...], width: int) -> tuple[Ints, Floats]:
    data = read_bytes(path)
    entry = np.dtype([("cell", "<i4", (len(shape),)), ("numbers", "<f8", (width,))])
    rows = np.frombuffer(data, entry, count=len(data) // entry.itemsize)
    if len(data) % entry.itemsize or ((rows["cell"] < 1) | (rows["cell"] > shape)).any():
        cause = f"it is not a list of this grid's cells with {width} numbers each"
        raise InputError(path, cause, "Write it again for this grid, in double precision")
    return np.ravel_multi_index(tuple(rows["cell"].T - 1), shape), rows["numbers"]


def _read_arrays(
    package: Package, shape: tuple[int, ...], values: Values, keys: list[str], auxiliary: list[str]
) -> Entries:
    """READASARRAYS gives one layer's worth, and READARRAYGRID the whole grid with gaps."""
    is_grid, size = "READARRAYGRID" in package.options, int(np.prod(shape[1:]))
    layout = Layout(size, shape[0], shape[-1]) if is_grid else Layout(size)
    count, layer_key = size * layout.layers, f"I{package.kind}"
    layouts = dict.fromkeys([*keys, *auxiliary, *[layer_key] * (not is_grid)], layout)
    arrays = dict.fromkeys(keys, np.full(count, NO_DATA if is_grid else 0.0))
    blocks = package.periods(values.clock.period)
    arrays |= {f"AUX {name}": np.zeros(count) for name in auxiliary}
    series: dict[str, Line] = {}
    # An array lasts until it is given again, but a series only until the next block.
    for _, block in blocks[-1 if is_grid else 0 :]:
        values.ended |= series
        arrays |= {key: np.zeros(count) for key in series}
        series = {}
        for title in (lines := iter(package.contents(block))):
            key = f"AUX {title.keyword}" if title.keyword in auxiliary else title.keyword
            values.ended.pop(key, None)
            if "".join(title.words[1:2]).upper() != "TIMEARRAYSERIES":
                arrays[key] = read_named(package, title, lines, layouts)
            elif key == COLUMNS[package.kind][1] or title.keyword in auxiliary:
                series[key] = title
            else:
                raise title.error(f"MODFLOW takes no time series for {key}", "Give it an array")
    arrays |= {key: values.named(title, 2) for key, title in series.items()}
    layers = arrays.pop(layer_key, np.ones(count))
    if not np.isin(layers, np.arange(shape[0]) + 1).all():
        raise InputError(package.path, f"{layer_key} names a layer that is not there", "Correct it")
    given = np.flatnonzero(arrays[keys[0]] != NO_DATA)
    nodes = given + size * (layers[given].astype(np.int64) - 1)
    return nodes, [""] * len(nodes), {key: array[given] for key, array in arrays.items()}
