"""Find a simulation's packages, and name everything in them that a case cannot represent.

Packages and options are held against lists of what is understood, since a later MODFLOW may add
some that move water.
"""

from collections.abc import Iterator
from pathlib import Path

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import listing
from hanford_pickle.modflow.files.blocks import Line, Package, find_file
from hanford_pickle.modflow.obstacles import SIMPLIFY, Obstacles

_OUTPUT = ("PRINT_", "SAVE_", "EXPORT_", "NETCDF_MESH2D", "NETCDF_STRUCTURED", "OBS6")
_GRID = ("LENGTH_UNITS", "NOGRB", "GRB6", "XORIGIN", "YORIGIN", "ANGROT", "CRS", "NCF6")
_LIST = ("AUXILIARY", "AUXMULTNAME", "BOUNDNAMES", "TS6")
_POINTS = (*_LIST, "READARRAYGRID")
_AREAS = (*_LIST, "READASARRAYS", "TAS6", "FIXED_CELL")
_LAYERING = ("K33OVERK", "REWET", "VARIABLECV", "PERCHED", "HIGHEST_CELL_SATURATION")
_ADVANCED = (*_LIST, "STAGE", "HEAD", "BUDGET", "PACKAGE_CONVERGENCE", "MAXIMUM_")
_UNITS = ("UNIT_CONVERSION", "LENGTH_CONVERSION", "TIME_CONVERSION")
_BORES = ("NO_WELL_STORAGE", "FLOW_CORRECTION", "FLOWING_WELLS", "NON_VERTICAL_WELLS")
# The packages that are understood, and how their understood options begin.
UNDERSTOOD = {
    "NAM": ("LIST", "NEWTON"),
    "DIS": _GRID,
    "DISV": _GRID,
    "NPF": ("K22OVERK", "THICKSTRT", *_LAYERING),
    **dict.fromkeys(["CHD", "RIV", "GHB"], _POINTS),
    "WEL": (*_POINTS, "AUTO_FLOW_REDUCE", "FLOW_REDUCTION_LENGTH"),
    "DRN": (*_POINTS, "AUXDEPTHNAME"),
    "RCH": _AREAS,
    "EVT": (*_AREAS, "SURF_RATE_SPECIFIED"),
    "SFR": (*_ADVANCED, *_UNITS, "STORAGE", "ATS_COURANT"),
    "LAK": (*_ADVANCED, *_UNITS, "SURFDEP", "IMPLICIT"),
    "MAW": (*_ADVANCED, *_BORES, "SHUTDOWN_", "MAW_FLOW_REDUCE_CSV"),
    "GNC": ("EXPLICIT",),
    "HFB": (),
}
NO_EFFECT = ("IC", "OC", "STO", "OBS")  # On the heads of a steady model.
_SIMPLIFIED = {
    "SFR": "streamflow routing",
    "LAK": "lakes",
    "MAW": "multi-aquifer wells",
    "GNC": "ghost nodes",
}
_PASSIVE_MODELS = ("GWT", "GWE", "PRT")  # They take the flow as given.
_ONE_MODEL = "In mfsim.nam keep one flow model and no exchange, and give it CHD cells where it met"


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
        names = listing([line.word(1) for line in models])
        obstacles.add_edit(f"several models ({names})", f"{_ONE_MODEL} the others")
    elif "GWF6-GWF6" in [line.keyword for line in simulation.lines("EXCHANGES")]:
        obstacles.add_edit("the exchange GWF6-GWF6", f"{_ONE_MODEL} itself")
    if _kind(models[0].keyword) != "GWF":
        obstacle = f"a model of type {models[0].keyword}, which is not groundwater flow"
        obstacles.add(obstacle, "Give the folder of the simulation that has the GWF6 model")
        obstacles.refuse()

    packages = [simulation.open("NAM", models[0], 1)]
    for line in packages[0].lines("PACKAGES") + simulation.lines("TIMING"):
        if (kind := _kind(line.keyword)) not in (*UNDERSTOOD, *NO_EFFECT, "TDIS"):
            obstacles.add_unsupported(kind, f"the {kind} package{{}}", _line(line))
        if kind in (*UNDERSTOOD, *NO_EFFECT, "TDIS", "DISU"):
            packages.append(simulation.open(kind, line, 1))
    return packages


def screen(packages: list[Package], simplify: bool, obstacles: Obstacles) -> None:
    """Add the options that are not understood, and what only ``simplify`` allows."""
    for package in packages:
        name, kind = package.path.name, package.kind
        for option in _unknown_options(package):
            line = _line(package.options[option])
            obstacles.add_unsupported(option, f"the option {option}{{}} in {name}", line)
        if kind in _SIMPLIFIED and not simplify:
            obstacles.add(f"{_SIMPLIFIED[kind]} ({kind} in {name})", SIMPLIFY)
        if kind in ("DIS", "DISV") and not simplify and package.dimension("NLAY") > 1:
            obstacles.add(f"{package.dimension('NLAY')} layers (NLAY in {name})", SIMPLIFY)


def choose_period(files: dict[str, Package], period: int | None, obstacles: Obstacles) -> int:
    """The period to import, which must be steady, and be named if there are several."""
    timing, storage = files["TDIS"], files.get("STO")
    count = timing.dimension("NPER", default=1)
    steady = steady_periods(files)
    remedy = f"Choose a steady period with --period: {listing(steady)}"
    if storage and not steady:
        name = storage.path.name
        remedy = f"Write STEADY-STATE, in place of any TRANSIENT, in a PERIOD block of {name}"
        obstacles.add_edit(
            f"transient flow (no period in {name} is STEADY-STATE)",
            f"{remedy}, to take that period's stresses as lasting",
        )
    elif period is None and count > 1:
        obstacles.add(f"{count} stress periods (NPER in {timing.path.name})", remedy)
    elif period is not None and not 1 <= period <= count:
        obstacles.add(f"period {period} (NPER in {timing.path.name} is {count})", remedy)
    elif storage and (period or 1) not in steady:
        obstacles.add(f"transient flow (period {period} in {storage.path.name})", remedy)
    return period if period is not None and period in steady else min(steady, default=1)


def steady_periods(files: dict[str, Package]) -> list[int]:
    """Once there is a storage package, flow is transient until it says otherwise."""
    count, storage = files["TDIS"].dimension("NPER", default=1), files.get("STO")
    if not storage:
        return list(range(1, count + 1))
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


def _line(line: Line) -> str:
    return f"the {line.keyword} line of {line.path.name}"
