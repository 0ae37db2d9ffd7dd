"""What a column can stand for, and the headers that people give it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache

from hanford_pickle.inputs.tables.headers import LOG, TIER, completions, says, stem, unit_of, words
from hanford_pickle.inputs.tables.units import (
    AREA_RATE,
    DATUM,
    LENGTH,
    PER_TIME,
    SPEED,
    VOLUME_RATE,
)


class Match(IntEnum):
    """How well a header fits a role."""

    NO = 0
    LIKELY = 1
    PLAIN = 2


@dataclass(frozen=True)
class Mistake:
    """Another quantity that is easily taken for the wanted one.

    Attributes:
        sign: A pattern for the words of its headers.
    """

    sign: str
    what: str
    remedy: str


@dataclass(frozen=True)
class Role:
    """One thing that a table holds.

    Attributes:
        name: The plain header, and what messages call it.
        key: The key of a table's spec that names its column.
        plain: A pattern for whole headers that leave no doubt, without units or spaces.
        likely: A pattern for words that make a longer header a likely one.
        never: A pattern for words that rule a header out.
        kinds: What its unit may measure; anything, if there are none.
        mistake: What is never taken for it, and is pointed out if it is all there is.
        belongs_to: For an sd, the roles whose unit it is converted to.
        may_be_log: Whether the quantity is positive, and may be written as its logarithm.
        is_given_level: Whether it holds the heads there, so that it should be near the others.
        is_stress: Whether it acts on the aquifer, so that a row without it cannot be left out.
        options: Further keys that a table with this role may have.
        otherwise: The role to read in its place from a table that has only that.
    """

    name: str
    key: str
    plain: str
    likely: str = "(?!)"
    never: str = "(?!)"
    kinds: tuple[str, ...] = ()
    mistake: Mistake | None = None
    belongs_to: tuple[str, ...] = ()
    required: bool = True
    is_text: bool = False
    may_be_log: bool = False
    is_given_level: bool = False
    is_stress: bool = False
    options: tuple[str, ...] = ()
    otherwise: "Role | None" = None

    @property
    def is_length(self) -> bool:
        return self.kinds == (LENGTH,)

    def match(self, header: str) -> Match:
        fit = _fit_of_words(self, header)
        # A whole name is trusted despite a wrong unit. A letter is not: T is also a temperature.
        is_letter = len(stem(header.rpartition(TIER)[2])) == 1
        if fit and (self.is_mistake(header) or (is_letter and self.has_wrong_unit(header))):
            return Match.NO
        return fit

    def is_mistake(self, header: str) -> bool:
        return self.mistake is not None and says(header, self.mistake.sign)

    def has_wrong_unit(self, header: str) -> bool:
        unit = unit_of(header)
        return bool(self.kinds) and unit is not None and unit.kind not in self.kinds

    def objection(self, header: str) -> str | None:
        """What speaks against a header that might be taken for this role."""
        if self.mistake and self.is_mistake(header):
            return f"looks like {self.mistake.what}"
        if (unit := unit_of(header)) and self.has_wrong_unit(header):
            return f"has a unit of {unit.kind}, not of {self.kinds[0]}"
        return None

    def advice(self, headers: Iterable[str], otherwise: str) -> str:
        """The remedy for the usual mistake, if any of these headers makes it."""
        is_made = any(map(self.is_mistake, headers))
        return self.mistake.remedy if self.mistake and is_made else otherwise

    def fit_of_words(self, header: str) -> Match:
        return _fit_of_words(self, header)

    def optional(self, key: str | None = None) -> "Role":
        return replace(self, required=False, key=key or self.key)


@lru_cache(maxsize=16384)  # The search for a header asks about each cell many times.
def _fit_of_words(role: Role, header: str) -> Match:
    if says(header, role.never):
        return Match.NO
    for text in (header, header.rpartition(TIER)[2]):
        if any(re.fullmatch(role.plain, name) for name in (stem(text), "".join(words(text)))):
            return Match.PLAIN
    if role.key == "value" and says(header, _ANOTHER_QUANTITY):
        return Match.NO
    is_cut = any(re.fullmatch(role.plain, stem(full)) for full in completions(header))
    return Match.LIKELY if is_cut or says(header, role.likely) else Match.NO


# Beside a known name these words make it something else, as in "permitted rate" or "head zone".
_ANOTHER_QUANTITY = (
    r"max|maximum|minimum|^min|limit|permit\w*|licen[cs]\w*|allocat\w*|capacity|design|rated"
    "|modell?ed|predicted|of screen|bottom|zone|class|code|count|id|index|rank|ratio|factor|anomaly"
    "|trend|range|accuracy"
)
_SD = "sd|std|stdev|stddev|sigma|standarddeviation|uncertainty"
_NOT_VALUE = (
    f"{_SD}|deviation|err|error|residual|variance|date|time|method|source|units?"
    "|flags?|qualifiers?|status"
)
_T = "(?:t|trans|transmissivity|transmissivities|transmissibility)"
_K = "(?:k|kh|hk|(?:hydraulic)?conductivity)"
_LEVEL = "(?:wl|gwl|(?:ground)?water(?:level|table)|gwlevel|piezometriclevel)"
_REST = "(?:static|standing|rest|resting)"

# These are depths in much of the world, and heads elsewhere.
STATIC_LEVEL = f"[sr]wl|{_REST} (?:ground ?)?(?:water ?)?(?:level|wl)"
ELEVATED = rf"elev|elevation|alt|altitude|reduced|(?:m|ft)?{DATUM}"
GROUND = (
    "ground(?! ?water)|land|surface|toc|casing|collar|(?:measuring|reference) point"
    "|mp|gl|gse|lse|lsd|dem|alt va"
)
_BELOW = "b ?(?:g ?[ls]?|l ?s ?d?|t ?o ?c|t ?c|m ?p|r ?p|n ?s|s ?l|d|ct|gr)"
DEPTH = Mistake(
    rf"depths?|dept?h\w+|dp?th|dep|d ?[t2] ?g?wt?l?|dip(?:s|ped)?|below|bel|beneath"
    rf"|(?:m|cm|ft?|feet)?{_BELOW}|(?:from|to|under|m|ft) (?:the )?(?:{GROUND}|top)|(?:m|ft)toc"
    r"|(?:m|ft) ?b(?!ar|pv)[a-z]{1,3}|(?:wl|level) toc"
    r"|^lev va|m mv|u gok|flurabstand|abstich|prof(?:ondeur|undidade?)",
    "a depth to water",
    'For wells, name it as depth = "its header", and give land or a datum. Or subtract it from '
    "the elevation of the point that it was measured from, in a column called head",
)
LONGITUDE_LATITUDE = Mistake(
    "lon|long|lng|longitudes?|lat|latitudes?|deg|degrees|dd",
    "degrees of longitude and latitude",
    'Give the table crs = "EPSG:4326", or project the places to the mesh\'s system',
)
_INTERVAL = Mistake(
    "9[059]|[23] ?(?:σ|sigma|sd)|ci|factor|orders?|decades?|dex",
    "an interval or a factor",
    "Give one standard deviation",
)


def _coordinate(axis: str, compass: str, others: str) -> Role:
    direction = f"(?:{axis}|{compass}|{compass}ings?)"
    plain = f"(?:utm|coord|point|map)?{direction}(?:coord|coordinate|utm|pos)?|utm{compass[0]}"
    likely = f"{axis}|{compass}|{compass}ing|^{compass[0]}(?: m| ft| km)?$"
    return Role(axis, axis, f"{plain}|{others}", likely, _NOT_VALUE, (LENGTH,), LONGITUDE_LATITUDE)


def _sd_of(quantity: str, *names: str) -> Role:
    sd = f"(?:rel|relative)?(?:{_SD})"
    plain = f"(?:{quantity})?{sd}|{sd}(?:of)?(?:{quantity})"
    return Role("sd", "sd", plain, mistake=_INTERVAL, belongs_to=names, required=False)


def _positive(name: str, symbols: str, likely: str, never: str, kind: str) -> Role:
    log = f"(?:natural|common|decimal)?(?:{LOG}|logarithm)(?:of)?"
    plain = f"(?:{log})?{symbols}(?:base(?:10|e))?|{symbols}{log}"
    return Role(name, "value", plain, likely, f"{_NOT_VALUE}|{never}", (kind,), may_be_log=True)


X = _coordinate("x", "east", "rechtswert")
Y = _coordinate("y", "north", "hochwert")
HEAD = Role(
    "head",
    "value",
    f"(?:observed|obs|measured|hydraulic|piezometric)?(?:heads?|h|{_LEVEL})"
    "(?:obs|observed|elev|elevation|alt|altitude)?|(?:gw|groundwater|water(?:surface)?)elev(?:ation)?"
    f"|(?:[sr]wl|{_REST}{_LEVEL})(?:m|ft|feet)?(?:{ELEVATED})|reduced{_LEVEL}|sllevva",
    f"heads?|wl|gwl|water level|water table|^level|^value$|{STATIC_LEVEL}",
    # A well head is a piece of steel, and the others are heights above something else.
    f"{_NOT_VALUE}|(?:well|casing) head|level of (?:{GROUND})|change|simulated|drawdown"
    "|difference|loss|pressure head"
    "|(?:m|ft)?ag[ls]|above (?:the )?(?:ground|land|sensor|logger|screen|base|bottom)",
    (LENGTH,),
    DEPTH,
)
STAGE = replace(
    HEAD,
    plain=f"{HEAD.plain}|(?:river|lake)?stage",
    likely=f"{HEAD.likely}|stage",
    is_given_level=True,
)
TRANSMISSIVITY = _positive(
    "transmissivity",
    _T,
    f"transmissivity|{LOG} ?t|^t|^value$",
    "c|f|degc|temp|temperature",
    AREA_RATE,
)
CONDUCTIVITY = _positive(
    "conductivity",
    _K,
    "conductivity",
    "electrical|electric|specific|thermal|vertical|w|(?:[uμmd]?s|[uμm]mhos?) c?m",
    SPEED,
)
TEST = replace(TRANSMISSIVITY, otherwise=CONDUCTIVITY)
RATE = Role(
    "rate",
    "value",
    "q|rate|(?:pumping|pump|pumpage|discharge|abstraction|extraction|withdrawal|flow)(?:rate)?",
    "q|rate|pumping|abstraction|extraction|^value$",
    f"{_NOT_VALUE}|injection",
    (VOLUME_RATE,),
)
RECHARGE = Role(
    "recharge", "value", "(?:recharge|rch)(?:rate)?|r", "recharge|^rate|^value$", kinds=(SPEED,)
)
INFLOW = Role(
    "inflow", "inflow", "inflow|q", "inflow|^flow", _NOT_VALUE, (VOLUME_RATE,), required=False
)
CONDUCTANCE = Role(
    "conductance",
    "conductance",
    "(?:bed)?conductance|cond|c",
    "conductance",
    kinds=(AREA_RATE, SPEED, PER_TIME),  # Per length on a line, per area on a polygon.
    is_stress=True,
    options=("conductance_scale", "repeats"),
)
ELEVATION = Role(
    "elevation",
    "value",
    "(?:drain)?(?:elevation|elev|level)|head",
    "elevation",
    kinds=(LENGTH,),
    is_given_level=True,
)
MAX_RATE = Role(
    "max_rate",
    "max_rate",
    "max(?:imum)?rate",
    kinds=(VOLUME_RATE, AREA_RATE, SPEED),
    required=False,
)
BOTTOM = Role(
    "bottom",
    "value",
    "(?:aquifer|river|bed)?(?:bottom|base)|r?bot|botm",
    "^value$",
    kinds=(LENGTH,),
    mistake=replace(DEPTH, what="a depth", remedy="Give elevations, on the datum of the heads"),
)
BED_BOTTOM = replace(BOTTOM, key="bottom", likely="(?!)", required=False)
TOP = replace(BOTTOM, name="top", plain="(?:aquifer)?top")
FLOW = Role("flow", "flow", "flow|inflow", kinds=(VOLUME_RATE,), required=False)
GAIN = Role("gain", "gain", "(?:river|reach)?gain", kinds=(VOLUME_RATE,), required=False)
DATE = Role(
    "date",
    "date",
    "(?:meas|measurement|sample|obs|lev)?(?:date|dt|datetime)|year|timestamp",
    required=False,
    is_text=True,
)
KIND = Role("kind", "kind", "kind", required=False, is_text=True)
CELL = Role("cell", "cell", "cell(?:id|index|number|no)?", required=False)
NAME = Role(
    "name",
    "name",
    "(?:well|site|station|borehole|bore|obs)?name|well|station|borehole|label",
    "name|id|^(?:site|bore)$|^(?:well|borehole|bore|site|station) (?:no|number|code)$|^station nm$",
    required=False,
    is_text=True,
)
HEAD_SD = _sd_of("head|h|wl|waterlevel", "head")
TEST_SD = _sd_of(f"{LOG}?{_T}|{LOG}?{_K}|{LOG}")
FLOW_SD = _sd_of("flow|gain", "flow", "gain")
INFLOW_SD = _sd_of("inflow", "inflow")
