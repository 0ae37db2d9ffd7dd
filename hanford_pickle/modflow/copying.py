"""A copy of a MODFLOW 6 simulation that reads and writes only inside its own folder."""

import os
import re
import shutil
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import listing
from hanford_pickle.inputs.text import read_bytes
from hanford_pickle.modflow.blocks import Line, Package, find_file

NAME_FILE = "mfsim.nam"
_NAME = rb"""(?P<name>'[^'\r\n]*'|"[^"\r\n]*"|[^\s,]+)(?P<rest>[^\r\n]*)"""
_KEYS = rb"OPEN/CLOSE|FILEIN|FILEOUT"
# A keyword and the file that it names, on a line that is no comment.
_IN_PACKAGE, _IN_NAME_FILE = (
    re.compile(rb"(?im)^(?![ \t]*(?:[#!]|//))" + start + rb"[ \t,]+" + _NAME)
    for start in (
        rb"(?P<start>(?:[^\r\n]*?[ \t,])??(?P<key>%b))" % _KEYS,
        rb"(?P<start>(?:[^\r\n]*?[ \t,](?=%b)|[ \t,]*)(?P<key>%b|LIST|[A-Z][\w-]*6))"
        % (_KEYS, _KEYS),
    )
)
_OLD_SOLVER_KEYS = re.compile(rb"(?im)^([ \t]*(?:OUTER|INNER))_HCLOSE")
_RETIRED_SOLVER_KEYS = re.compile(rb"(?im)^[ \t]*(?:OUTER_RCLOSEBND|CSV_OUTPUT)\b.*\n")


@dataclass(frozen=True, eq=False)
class FlowModel:
    """A GWF model of a simulation, with its name in capitals and its name file."""

    name: str
    file: Package

    @cached_property
    def packages(self) -> dict[str, Package]:
        """Each package under the name by which MODFLOW knows it, such as ``NPF`` or ``RIV-1``."""
        packages: dict[str, Package] = {}
        for line in self.file.lines("PACKAGES"):
            kind = line.keyword.removesuffix("6")
            name = "DIS" if kind.startswith("DIS") else kind
            if kind in (
                "CHD",
                "WEL",
                "DRN",
                "RIV",
                "GHB",
                "RCH",
                "EVT",
                "SFR",
                "LAK",
                "MAW",
                "UZF",
            ):
                number = 1 + sum(other.kind == kind for other in packages.values())
                name = line.word(2).upper() if len(line.words) > 2 else f"{kind}-{number}"
            packages[name] = self.file.open(kind, line, 1)
        return packages


@dataclass(frozen=True, eq=False)
class Simulation:
    """The folder that holds ``mfsim.nam``."""

    folder: Path

    @cached_property
    def file(self) -> Package:
        if path := find_file(self.folder, NAME_FILE):
            return Package("SIM", path, self.folder)
        remedy = "Give the folder of a MODFLOW 6 simulation. mf5to6 converts older models"
        raise InputError(self.folder, f"there is no {NAME_FILE}", remedy)

    @cached_property
    def flow_models(self) -> list[FlowModel]:
        return [
            FlowModel(line.word(2).upper(), self.file.open("NAM", line, 1))
            for line in self.file.lines("MODELS")
            if line.keyword == "GWF6"
        ]

    def flow_model(self, name: str | None = None) -> FlowModel:
        """The flow model of this name, or else the first."""
        if not (models := self.flow_models):
            raise InputError(self.file.path, "it lists no GWF6 model", "Give one with a flow model")
        for model in models:
            if name is None or model.name == name.upper():
                return model
        remedy = f"Give one of {listing([model.name for model in models])}"
        raise InputError(self.file.path, f"it has no flow model {name}", remedy)

    def solution(self, model: FlowModel) -> Line:
        """The line of ``mfsim.nam`` that names the solver of this model, and its other models."""
        for line in self.file.lines("SOLUTIONGROUP"):
            if model.name in map(str.upper, line.listed[1:]):
                return line
        cause = f"no solution lists the model {model.name}"
        raise InputError(self.file.path, cause, "Add it to the line IMS6 of a SOLUTIONGROUP")


def simulation_at(path: str | Path) -> Simulation:
    """The simulation of this folder, or of this ``mfsim.nam``."""
    path = Path(path)
    return Simulation(path.parent if path.name.lower() == NAME_FILE else path)


def copy_simulation(source: str | Path, target: Path) -> Simulation:
    """Copy the files that a simulation names, so that today's MODFLOW runs it on any system.

    Slashes and letter case are mended, and so are the solver keys that MODFLOW has renamed. Files
    from outside the folder go to ``external``, and outputs to there go to the copy's own folder.
    """
    simulation = simulation_at(source)
    _Copier(simulation.folder, target).copy(simulation.file.path, Path(NAME_FILE), "NAM")
    return Simulation(target)


class _Copier:
    def __init__(self, source: Path, target: Path) -> None:
        self.source, self.target = source, target
        self.places: dict[Path, Path] = {}

    def copy(self, path: Path, place: Path, kind: str) -> None:
        self.places[path] = place
        (self.target / place).parent.mkdir(parents=True, exist_ok=True)
        if kind == "BINARY":
            shutil.copyfile(path, self.target / place)
            return
        text = read_bytes(path).removeprefix(b"\xef\xbb\xbf")
        if kind == "IMS6":
            text = _RETIRED_SOLVER_KEYS.sub(b"", _OLD_SOLVER_KEYS.sub(rb"\1_DVCLOSE", text))
        if kind == "NAM":
            text = _IN_NAME_FILE.sub(self._mend, text)
        elif any(key in text.upper() for key in _KEYS.split(b"|")):  # Spares large arrays.
            text = _IN_PACKAGE.sub(self._mend, text)
        (self.target / place).write_bytes(text)

    def _mend(self, found: re.Match[bytes]) -> bytes:
        key = found["key"].decode().upper()
        name = os.fsdecode(found["name"].strip(b"'\"")).strip().replace("\\", "/")
        if key in ("FILEOUT", "LIST"):
            place = Path(name) if _is_inside(name) else Path(Path(name).name.strip(".") or "output")
            (self.target / place).parent.mkdir(parents=True, exist_ok=True)
        elif path := find_file(self.source, name):
            if path not in self.places:
                self.copy(path, self._place_for(path), self._kind(found, key))
            place = self.places[path]
        else:
            return found[0]  # MODFLOW says so if it needs the file.
        mended = os.fsencode(place.as_posix())
        if found["name"][:1] in b"'\"" or re.search(rb"[\s,]", mended):
            mended = b"'%b'" % mended
        return found["start"] + b"  " + mended + found["rest"]

    def _kind(self, found: re.Match[bytes], key: str) -> str:
        if re.search(rb"(?i)\(BINARY\)", found["rest"]) or re.match(
            rb"(?i)\s*(NETCDF|GWF(HEAD|BUDGET|MOVER|GRID))\s", found["start"]
        ):
            return "BINARY"
        is_model = re.fullmatch(r"(GW.|PRT)6", key)
        is_listed = key == "OPEN/CLOSE" and found.re is _IN_NAME_FILE
        return "NAM" if is_model or is_listed else key

    def _place_for(self, path: Path) -> Path:
        if _is_inside(name := os.path.relpath(path, self.source)):
            return Path(name)
        places = (Path("external", f"{number}_{path.name}") for number in count(1))
        return next(place for place in places if place not in self.places.values())


def _is_inside(name: str) -> bool:
    return not (Path(name).is_absolute() or ".." in Path(name).parts or ":" in name)
