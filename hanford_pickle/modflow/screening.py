"""Find a simulation's packages, and name everything in them that a case cannot represent.

Packages and options are held against lists of what is understood, since a later MODFLOW may add
some that move water.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import listing
from hanford_pickle.modflow.files.blocks import Package, find_file

_OUTPUT = ("PRINT_", "SAVE_", "EXPORT_", "NETCDF_MESH2D", "NETCDF_STRUCTURED", "OBS6")
_GRID = ("LENGTH_UNITS", "NOGRB", "GRB6", "XORIGIN", "YORIGIN", "ANGROT", "CRS", "NCF6")
_LIST = ("AUXILIARY", "AUXMULTNAME", "BOUNDNAMES", "TS6")
_POINTS = (*_LIST, "READARRAYGRID")
_AREAS = (*_LIST, "READASARRAYS", "TAS6", "FIXED_CELL")
_LAYERING = ("K33OVERK", "REWET", "VARIABLECV", "PERCHED", "HIGHEST_CELL_SATURATION")
_STREAM = ("STAGE", "BUDGET", "PACKAGE_CONVERGENCE", "MAXIMUM_", "STORAGE", "ATS_COURANT")
# The packages that are understood, and how their understood options begin.
UNDERSTOOD = {
    "NAM": ("LIST", "NEWTON"),
    "DIS": _GRID,
    "DISV": _GRID,
    "NPF": ("K22OVERK", "THICKSTRT", *_LAYERING),
    **dict.fromkeys(["CHD", "WEL", "RIV", "GHB", "DRN"], _POINTS),
    "RCH": _AREAS,
    "EVT": (*_AREAS, "SURF_RATE_SPECIFIED"),
    "SFR": (*_LIST, *_STREAM, "UNIT_CONVERSION", "LENGTH_CONVERSION", "TIME_CONVERSION"),
}
NO_EFFECT = ("IC", "OC", "STO", "OBS")  # On the heads of a steady model.
MEANINGS = {
    "DISU": "an unstructured grid",
    "HFB": "flow barriers",
    "LAK": "lakes",
    "MAW": "multi-aquifer wells",
    "UZF": "the unsaturated zone",
    "GNC": "ghost nodes",
    "MVR": "the water mover",
    "MOVER": "the water mover",
    "BUY": "variable density",
    "VSC": "variable viscosity",
    "CSUB": "compaction",
    "TVK6": "conductivity that changes with time",
    "XT3D": "full-tensor fluxes",
    "ALTERNATIVE_CELL_AVERAGING": "cell averaging other than harmonic",
    "AUTO_FLOW_REDUCE": "rates that depend on the head",
    "AUXDEPTHNAME": "a conductance that depends on the head",
}
_PASSIVE_MODELS = ("GWT", "GWE", "PRT")  # They take the flow as given.
_SIMPLIFY = "Pass --simplify to sum the layers into one and take streams as rivers"
_REMOVE = "Import a copy of the model without {}"


@dataclass
class Obstacles:
    """All that stands in the way of an import, each with the option that would help, if any."""

    place: Path
    found: dict[str, str] = field(default_factory=dict)

    def add(self, obstacle: str, remedy: str = _REMOVE) -> None:
        self.found[obstacle] = remedy

    def refuse(self) -> None:
        """Raise one error that lists them all, if there are any."""
        if self.found:
            options = list(dict.fromkeys(text for text in self.found.values() if text != _REMOVE))
            if _REMOVE in self.found.values():
                options.append(_REMOVE.format("the rest" if options else "that"))
            cause = f"a case cannot represent {'; '.join(self.found)}"
            raise InputError(self.place, cause, ". ".join(options))


def find_packages(folder: Path, obstacles: Obstacles, notes: list[str]) -> list[Package]:
    """The name file and the understood packages of the flow model, and the timing."""
    if not (path := find_file(folder, "mfsim.nam")):
        remedy = "Give the folder of a MODFLOW 6 model; its program mf5to6 converts older ones"
        raise InputError(folder / "mfsim.nam", "there is no such file", remedy)
    simulation = Package("SIM", path, folder)
    if not (models := simulation.lines("MODELS")):
        raise InputError(path, "it names no model", "List one in its MODELS block")
    if passive := [line for line in models if _kind(line.keyword) in _PASSIVE_MODELS]:
        names = listing([line.word(1) for line in passive])
        notes.append(f"Models that only use the flow are left out: {names}.")
    models = [line for line in models if line not in passive] or models
    if len(models) > 1:
        obstacles.add(f"several models ({listing([line.word(1) for line in models])})")
    elif "GWF6-GWF6" in [line.keyword for line in simulation.lines("EXCHANGES")]:
        obstacles.add("the exchange GWF6-GWF6")
    if _kind(models[0].keyword) != "GWF":
        obstacles.add(f"a model of type {models[0].keyword}, which is not groundwater flow")
        obstacles.refuse()

    packages = [simulation.open("NAM", models[0], 1)]
    for line in packages[0].lines("PACKAGES") + simulation.lines("TIMING"):
        if (kind := _kind(line.keyword)) in (*UNDERSTOOD, *NO_EFFECT, "TDIS"):
            packages.append(simulation.open(kind, line, 1))
        else:
            obstacles.add(f"the {kind} package{_meaning(kind)}")
    return packages


def screen(packages: list[Package], simplify: bool, obstacles: Obstacles) -> None:
    """Add the options that are not understood, and what only ``simplify`` allows."""
    for package in packages:
        name = package.path.name
        for option in _unknown_options(package):
            obstacles.add(f"the option {option}{_meaning(option)} in {name}")
        if package.kind == "SFR" and not simplify:
            obstacles.add(f"streamflow routing (SFR in {name})", _SIMPLIFY)
        if package.kind in ("DIS", "DISV") and not simplify and package.dimension("NLAY") > 1:
            obstacles.add(f"{package.dimension('NLAY')} layers (NLAY in {name})", _SIMPLIFY)


def choose_period(files: dict[str, Package], period: int | None, obstacles: Obstacles) -> int:
    """The period to import, which must be steady, and be named if there are several."""
    timing, storage = files["TDIS"], files.get("STO")
    count = timing.dimension("NPER", default=1)
    steady = _steady_periods(storage, count) if storage else list(range(1, count + 1))
    remedy = f"Choose a steady period with --period: {listing(steady)}"
    if storage and not steady:
        obstacles.add(f"transient flow (no period in {storage.path.name} is STEADY-STATE)")
    elif period is None and count > 1:
        obstacles.add(f"{count} stress periods (NPER in {timing.path.name})", remedy)
    elif period is not None and not 1 <= period <= count:
        obstacles.add(f"period {period} (NPER in {timing.path.name} is {count})", remedy)
    elif storage and (period or 1) not in steady:
        obstacles.add(f"transient flow (period {period} in {storage.path.name})", remedy)
    return period if period is not None and period in steady else min(steady, default=1)


def _steady_periods(storage: Package, count: int) -> list[int]:
    """Once there is a storage package, flow is transient until it says otherwise."""
    stated = {
        n: line.keyword for n, block in storage.periods(count) for line in storage.contents(block)
    }
    steady, state = [], "TRANSIENT"
    for number in range(1, count + 1):
        if (state := stated.get(number, state)) == "STEADY-STATE":
            steady.append(number)
    return steady


def _unknown_options(package: Package) -> Iterator[str]:
    for option in package.options if package.kind in UNDERSTOOD else ():
        if option != "AUX" and not option.startswith(_OUTPUT + UNDERSTOOD[package.kind]):
            yield option


def _kind(word: str) -> str:
    return word.removesuffix("6")


def _meaning(word: str) -> str:
    return f" ({MEANINGS[word]})" if word in MEANINGS else ""
