"""What a column can stand for, and the headers that people give it."""

import re
import unicodedata
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache

_BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]|\{[^}]*\}")
_LENGTH = r"(?:[kcm]?m|ft|feet|foot|usft|ftus|met(?:er|re)s?|gal|gpd|gpm|l)"
_TIME = r"(?:s|sec|seconds?|min|h|hr|d|days?|a|y|yr|years?)"
_DATUM = r"(?:m?a?m?sl|m?aod|m?ahd|n[ag]vd\d*|nad\d*|wgs\d*|nhn|utm\d*[ns]?)"
_UNIT = re.compile(rf"(?:sq)?{_LENGTH}[23]?{_TIME}?|{_TIME}1?|{_DATUM}|[123]|in|per|sq")


class Match(IntEnum):
    """How well a header fits a role."""

    NO = 0
    LIKELY = 1
    PLAIN = 2


@lru_cache(maxsize=4096)
def words(header: str) -> tuple[str, ...]:
    """A header's words in lower case: ``"WaterLevel_m²"`` gives water, level, m2."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", header))
    return tuple(re.findall(r"[^\W_]+", text.casefold()))


@lru_cache(maxsize=4096)
def stem(header: str) -> str:
    """A header's words run together, without its units."""
    header = re.sub(rf"(?i)^({_LOG})\s*\((.*?)\)", r"\1 \2", header)  # The brackets of ln(T).
    kept = list(words(_BRACKETS.sub(" ", header)) or words(header))
    # Units follow a name. "UTM y", "obs h" and "head 2" end in what only looks like one.
    for start in range(1, len(kept)):
        if kept[start] not in ("y", "h", "1", "2", "3") and are_units(kept[start:]):
            return "".join(kept[:start])
    return "".join(kept)


def are_units(parts: list[str] | tuple[str, ...]) -> bool:
    return all(_UNIT.fullmatch(part) for part in parts)


@dataclass(frozen=True)
class Role:
    """One thing that a table holds.

    Attributes:
        name: The plain header, and what messages call it.
        key: The key of a table's spec that names its column.
        plain: A pattern for whole headers that leave no doubt, without units or spaces.
        likely: A pattern for words that make a longer header a likely one.
        never: A pattern for words that rule a header out.
        may_be_log: Whether the quantity is positive, and may be written as its logarithm.
        otherwise: The role to read in its place from a table that has only that.
    """

    name: str
    key: str
    plain: str
    likely: str = "(?!)"
    never: str = "(?!)"
    required: bool = True
    is_text: bool = False
    may_be_log: bool = False
    otherwise: "Role | None" = None

    def match(self, header: str) -> Match:
        spaced = " ".join(words(header))
        if re.search(rf"\b(?:{self.never})\b", spaced):
            return Match.NO
        if any(re.fullmatch(self.plain, text) for text in (stem(header), spaced.replace(" ", ""))):
            return Match.PLAIN
        return Match.LIKELY if re.search(rf"\b(?:{self.likely})\b", spaced) else Match.NO

    def optional(self, key: str | None = None) -> "Role":
        return replace(self, required=False, key=key or self.key)


_SD = "sd|std|stdev|stddev|sigma|standarddeviation|uncertainty"
_NOT_VALUE = f"{_SD}|deviation|err|error|residual|variance|date|time|method|source|flag|units?"
_T = "(?:t|trans|transmissivity|transmissivities|transmissibility)"
_K = "(?:k|kh|hk|(?:hydraulic)?conductivity)"
_LOG = "(?:ln|log|loge|log10|lg)"
_LEVEL = "(?:wl|gwl|swl|(?:ground|static)?water(?:level|table)|gwlevel|piezometriclevel)"


def _coordinate(axis: str, compass: str, others: str) -> Role:
    direction = f"(?:{axis}|{compass}|{compass}ings?)"
    plain = f"(?:utm|coord|point|map)?{direction}(?:coord|coordinate|utm|pos)?|utm{compass[0]}"
    likely = f"{axis}|{compass}|{compass}ing|^{compass[0]}(?: m| ft| km)?$"
    return Role(axis, axis, f"{plain}|{others}", likely, _NOT_VALUE)


def _sd_of(quantity: str) -> Role:
    plain = f"(?:{quantity})?(?:{_SD})|(?:{_SD})(?:of)?(?:{quantity})"
    return Role("sd", "sd", plain, required=False)


X = _coordinate("x", "east", "rechtswert")
Y = _coordinate("y", "north", "hochwert")
HEAD = Role(
    "head",
    "value",
    f"(?:observed|obs|measured|hydraulic|piezometric)?(?:heads?|h|{_LEVEL})"
    "(?:obs|observed|elev|elevation|alt|altitude)?|(?:gw|groundwater|water)elev(?:ation)?",
    "heads?|wl|gwl|water level|water table|^level|^value$",
    # A depth to water runs the other way, and a well head is a piece of steel.
    f"{_NOT_VALUE}|depth|dtw|below|m?bgs|m?bgl|m?btoc|m?bls|well head|change|simulated",
)
STAGE = replace(HEAD, plain=f"{HEAD.plain}|(?:river|lake)?stage", likely=f"{HEAD.likely}|stage")
TRANSMISSIVITY = Role(
    "transmissivity",
    "value",
    f"{_LOG}?{_T}|{_T}{_LOG}",
    f"transmissivity|{_LOG} ?t|^t|^value$",
    f"{_NOT_VALUE}|c|f|degc|temp|temperature",
    may_be_log=True,
)
CONDUCTIVITY = Role(
    "conductivity",
    "value",
    f"{_LOG}?{_K}|{_K}{_LOG}",
    "conductivity",
    f"{_NOT_VALUE}|electrical|electric|specific|thermal|vertical|us|ms",
    may_be_log=True,
)
TEST = replace(TRANSMISSIVITY, otherwise=CONDUCTIVITY)
RATE = Role(
    "rate",
    "value",
    "q|rate|(?:pumping|pump|pumpage|discharge|abstraction|extraction|withdrawal|flow)(?:rate)?",
    "q|rate|pumping|abstraction|extraction|^value$",
    f"{_NOT_VALUE}|injection",
)
RECHARGE = Role("recharge", "value", "(?:recharge|rch)(?:rate)?|r", "recharge|^rate|^value$")
INFLOW = Role("inflow", "inflow", "inflow|q", "inflow|^flow", _NOT_VALUE, required=False)
CONDUCTANCE = Role("conductance", "conductance", "(?:bed)?conductance|cond|c", "conductance")
ELEVATION = Role("elevation", "value", "(?:drain)?(?:elevation|elev|level)|head", "elevation")
MAX_RATE = Role("max_rate", "max_rate", "max(?:imum)?rate", required=False)
BOTTOM = Role("bottom", "value", "(?:aquifer|river|bed)?(?:bottom|base)|r?bot|botm", "^value$")
BED_BOTTOM = Role("bottom", "bottom", BOTTOM.plain, required=False)
TOP = Role("top", "value", "(?:aquifer)?top", "^value$")
FLOW = Role("flow", "flow", "flow|inflow", required=False)
GAIN = Role("gain", "gain", "(?:river|reach)?gain", required=False)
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
    "name|id|^site$|^(?:well|borehole|site) (?:no|number)$",
    required=False,
    is_text=True,
)
HEAD_SD = _sd_of("head|h|wl|waterlevel")
TEST_SD = _sd_of(f"{_LOG}?{_T}|{_LOG}{_K}|{_LOG}")
FLOW_SD = _sd_of("flow|gain")
INFLOW_SD = _sd_of("inflow")


def logarithm(header: str) -> str | None:
    """Whether a header says ``"ln"``, ``"log10"`` or ``"none"``; None for a bare "log"."""
    text = " ".join(words(header))
    if re.search(rf"\b(?:log ?10|lg)(?:{_T}|k)?\b", text):
        return "log10"
    if re.search(rf"\b(?:(?:ln|log ?e|natural log)(?:{_T}|k)?|log transmissivity)\b", text):
        return "ln"
    return None if re.search(rf"\blog(?:{_T}|k)?\b", text) else "none"
