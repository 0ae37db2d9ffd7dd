"""Where a case came from, and what there is to tell its author while it is read."""

import difflib
import json
import os
import re
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.layering import Layering
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.barriers import Barriers

Example = Callable[[str, str], str]  # The line of the case that gives a file one more key.


class Units(NamedTuple):
    """The names of a case's units, such as "m" and "day"; None for one that is not known."""

    length: str | None = None
    time: str | None = None


class FinerCellsNeededError(Exception):
    """An input has more detail than the unrefined mesh, on which the case was being read."""


@dataclass
class Origin:
    """The case file, or the Python call, that is being read.

    Attributes:
        name: What messages call it.
        folder: What its paths are relative to.
        warnings: What was left out or assumed.
        readings: Which column of which table was read as what.
        found: The paths of the files that keys have named.
        units: Those that the case's keys give.
        stated_units: Each unit that the case's are inferred from, by where it is stated.
        levels: For each key of a boundary, a bed or fixed heads, a function that gives its levels.
        crs: The mesh's reference system, once it is known.
        table_crs: The system of tables that state none, where the mesh came in degrees.
        is_local: Whether the case confirms that its coordinates are lengths on a local grid.
        walls: The tight faces that the mesh itself calls for, such as a dyke of its outline.
        mesh: The mesh as it was given, once it is read.
        area: The Shapely polygons that it stands for, if it was made from an outline.
        land: What the key of that name holds, for depths to water.
        stays_coarse: Whether a case with ``refine`` is read without it.
        finer_meshes: The mesh after each refinement.
        layer_names: Those of the ``[[layer]]`` entries, if there are any.
        features: What GDAL gave for each layer. Trial readings share it, since GDAL is slow.
        layering: Where these are, once the mesh is known.
    """

    name: str = "Case(...)"
    folder: Path = field(default_factory=Path)
    warnings: list[str] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)
    found: set[Path] = field(default_factory=set)
    units: Units = field(default_factory=Units)
    stated_units: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, Callable[[], Any]] = field(default_factory=dict)
    crs: str | None = None
    table_crs: str | None = None
    is_local: bool = False
    walls: Barriers = field(default_factory=Barriers)
    mesh: Mesh | None = None
    area: Any = None
    land: Any = None
    stays_coarse: bool = False
    finer_meshes: list[Mesh] = field(default_factory=list)
    layer_names: tuple[str, ...] = ()
    features: dict[tuple[object, ...], Any] = field(default_factory=dict)
    layering: Layering | None = None

    def at(self, key: str) -> str:
        """The place of a key, for a message. A command-line option is its own place."""
        return key if key.startswith("--") else f"{self.name}, key {key}"

    def need_finer_cells(self) -> None:
        """Give up reading on the unrefined mesh, since an input needs the cells that are solved."""
        if self.stays_coarse:
            raise FinerCellsNeededError

    def scratch(self) -> "Origin":
        """A copy for a trial reading, whose notes are not kept."""
        notes = {
            name: copy(own) for name, own in vars(self).items() if isinstance(own, list | dict)
        }
        return replace(self, **notes | {"features": self.features})  # type: ignore[arg-type]

    def warn(self, place: str, text: str) -> None:
        if (warning := f"{place}: {text}") not in self.warnings:  # Two keys may name one file.
            self.warnings.append(warning)

    def without_folders(self, notes: list[str]) -> list[str]:
        """Notes as they may be stored: they name each file relative to the case file.

        A file that the case reaches only by an absolute path is called by its name alone.
        """
        short = {self.name: Path(self.name).name}
        for path in self.found:
            near = next(
                (
                    path.relative_to(f)
                    for f in (self.folder, self.folder.absolute())
                    if path.is_relative_to(f)
                ),
                path,
            )
            for spelling in (path, path.absolute(), path.resolve()):
                short[str(spelling)] = near.name if near.is_absolute() else str(near)
        paths = "|".join(map(re.escape, sorted(short, key=len, reverse=True)))
        return [re.sub(rf"(?<![\w/.-])(?:{paths})", lambda m: short[m[0]], note) for note in notes]

    def find(self, written: str | os.PathLike[str], key: str) -> Path:
        """The file that a key names, whichever way its slashes lean."""
        if not isinstance(written, str | os.PathLike):
            raise InputError(self.at(key), "this is not a file", "Give its path in quotes")
        text = os.fspath(written)
        for spelling in (text, text.strip().replace("\\", "/")):
            path = self.folder / os.path.expanduser(spelling)  # noqa: PTH111 (never raises)
            is_geodatabase = path.suffix.lower() == ".gdb" and os.path.isdir(path)  # noqa: PTH112
            if is_geodatabase or os.path.isfile(path):  # noqa: PTH113 (never raises)
                self.found.add(path)
                return path
        cause = f"the file {path} does not exist"
        if os.path.isdir(path):  # noqa: PTH112
            cause, is_grid = f"{path} is a folder", os.path.isfile(path / "hdr.adf")  # noqa: PTH113
            remedy = "Save this ArcInfo grid as a GeoTIFF" if is_grid else "Name a file"
        elif re.match(r"(?i)/vsi|[a-z][\w+]+://", text):
            cause = f"{text} is an address, and a case opens only local files"
            remedy = "Download it, and give its path"
        elif re.match(r"[A-Za-z]:[\\/]", text):
            remedy = "This computer has no such drive: give the path relative to the case file"
        elif similar := nearest(path.name, _neighbours(path), cutoff=0.8):
            remedy = f'Did you mean "{similar}"?'
        else:
            remedy = f"Check the path, which is relative to {self.folder.resolve()}"
        raise InputError(self.at(key), cause, remedy)


def _neighbours(path: Path) -> list[str]:
    try:
        return sorted(entry.name for entry in path.parent.iterdir())
    except (OSError, ValueError):
        return []


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that a mistyped one most resembles, in any letter case."""
    spellings = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), spellings, n=1, cutoff=cutoff)
    return spellings[close[0]] if close else None


def listing(items: Sequence[object], limit: int = 10, quote: bool = False) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(f'"{item}"' if quote else str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def as_toml(value: object) -> str:
    """A value as a case file would have it."""
    return json.dumps(value, ensure_ascii=False, default=str, skipkeys=True)


def example_line(key: str, spec: Any, name: str, value: str) -> str:
    """The line of the case that gives the spec of a file one more key."""
    given = spec.model_dump(exclude_unset=True, exclude={"file", name})
    pairs = [f"file = {as_toml(spec.file) if isinstance(spec.file, str | os.PathLike) else '...'}"]
    pairs += [f"{other} = {as_toml(stated)}" for other, stated in given.items()]
    table = f"{{ {', '.join(pairs)}, {name} = {value} }}"
    if key.startswith("--"):
        return f"a file with only the columns meant, or in Python {table}"
    last = key.rpartition(".")[2]
    return table if last.isdecimal() else f"{last} = {table}"  # A list's item has no key.


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def value_range(values: Floats) -> str:
    low, high = f"{values.min():.6g}", f"{values.max():.6g}"
    return low if low == high else f"{low} to {high}"


def point(xy: Iterable[float]) -> str:
    return "({:.9g}, {:.9g})".format(*xy)


def span(xy: Floats) -> str:
    (left, bottom), (right, top) = xy.min(axis=0), xy.max(axis=0)
    return f"x {left:.7g} to {right:.7g}, y {bottom:.7g} to {top:.7g}"
