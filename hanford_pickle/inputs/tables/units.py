"""Units as hydrogeologists write them in headers: m2/d, ft2_day, gpd/ft, mAHD, L s-1.

General libraries such as Pint know few of these spellings.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

FOOT, DAY = 0.3048, 86400.0
_YEAR, _GALLON, _ACRE_FOOT = 365.25 * DAY, 231 * (FOOT / 12) ** 3, 43560 * FOOT**3
_PASCAL = 1 / 9806.65  # In metres of fresh water.
_IMPERIAL_GALLON = 4.54609e-3
LENGTH, TIME, SPEED = "length", "time", "length per time"
VOLUME, PRESSURE = "volume", "pressure"
AREA_RATE, VOLUME_RATE, PER_TIME = "area per time", "volume per time", "one per time"
_KINDS = {(1, 0): LENGTH, (1, -1): SPEED, (2, -1): AREA_RATE, (3, -1): VOLUME_RATE}
_KINDS |= {(2, 0): "area", (3, 0): VOLUME, (0, 1): TIME, (0, -1): PER_TIME}


@dataclass(frozen=True)
class Unit:
    """A unit's size in metres and seconds, and its powers of them.

    Attributes:
        other: What it measures, if that is not made of lengths and times. The size of a
            pressure is in metres of water.
    """

    size: float = 1.0
    length: int = 0
    time: int = 0
    other: str = ""

    @property
    def kind(self) -> str:
        """What it measures; empty if that is nothing usual."""
        return self.other or _KINDS.get((self.length, self.time), "")

    def times(self, unit: "Unit", power: int) -> "Unit":
        return Unit(
            self.size * unit.size**power,
            self.length + unit.length * power,
            self.time + unit.time * power,
            self.other or unit.other,
        )


PERCENT, DEGREES = Unit(0.01, other="per cent"), Unit(other="degrees")
_PASCALS = {
    "pa": 1,
    "hpa|mbars?|millibars?": 100,
    "kpa": 1e3,
    "dbar": 1e4,
    "bars?": 1e5,
    "mpa": 1e6,
}
_PASCALS |= {"atm": 101325, "psi[ag]?": 6894.757, "mmhg|torr": 133.3224, "inhg": 3386.389}
_SYMBOLS = {
    "m|met(?:er|re)s?": Unit(1, 1),
    "km|kilomet(?:er|re)s?": Unit(1e3, 1),
    "dm": Unit(0.1, 1),
    "cm|centimet(?:er|re)s?": Unit(1e-2, 1),
    "mm|millimet(?:er|re)s?": Unit(1e-3, 1),
    "ft|feet|foot|usft|ftus": Unit(FOOT, 1),
    "in|inch|inches": Unit(FOOT / 12, 1),
    "darc(?:y|ys|ies)": Unit(9.87e-13, 2),
    "l|lit(?:er|re)s?": Unit(1e-3, 3),
    "kl": Unit(1, 3),
    "ml|megalit(?:er|re)s?": Unit(1e3, 3),  # Megalitres: nobody pumps millilitres.
    "mcm": Unit(1e6, 3),
    "gals?|gallons?|usgal": Unit(_GALLON, 3),
    "kgal": Unit(1e3 * _GALLON, 3),
    "mgal": Unit(1e6 * _GALLON, 3),
    "igal": Unit(_IMPERIAL_GALLON, 3),
    "af|acft|acreft": Unit(_ACRE_FOOT, 3),
    "s|sec|seconds?": Unit(1, 0, 1),
    "mins?|minutes?": Unit(60, 0, 1),
    "h|hrs?|hours?": Unit(3600, 0, 1),
    "d|days?": Unit(DAY, 0, 1),
    "wks?|weeks?": Unit(7 * DAY, 0, 1),
    "mo|mon|mths?|months?": Unit(_YEAR / 12, 0, 1),
    "a|y|yrs?|years?|ann|annum": Unit(_YEAR, 0, 1),
    "lps": Unit(1e-3, 3, -1),
    "lpm": Unit(1e-3 / 60, 3, -1),
    "mld": Unit(1e3 / DAY, 3, -1),
    "cumecs?": Unit(1, 3, -1),
    "cmd": Unit(1 / DAY, 3, -1),
    "cfs|cusecs?": Unit(FOOT**3, 3, -1),
    "cfd": Unit(FOOT**3 / DAY, 3, -1),
    "igpm": Unit(_IMPERIAL_GALLON / 60, 3, -1),
    "gpm|usgpm": Unit(_GALLON / 60, 3, -1),
    "gpd": Unit(_GALLON / DAY, 3, -1),
    "mgd": Unit(1e6 * _GALLON / DAY, 3, -1),
    "afy": Unit(_ACRE_FOOT / _YEAR, 3, -1),
    "%|pct|percent": PERCENT,
    "°|deg|degrees?|dd": DEGREES,
    "(?:°|o|deg|degrees?)?[cfk]|celsius|fahrenheit|kelvin": Unit(other="temperature"),
    **{names: Unit(size * _PASCAL, other=PRESSURE) for names, size in _PASCALS.items()},
    "[kmμu]?g|pp[mb]|meq|m?mol|tu|bq|pci": Unit(other="mass or concentration"),
    "[μu]s|[μum]mhos?": Unit(other="electrical conductivity"),
}
DATUM = (
    r"(?:a?m?sl|(?:mean )?sea ?level|a?od|ahd|(?:n[ag]vd|nad|wgs) ?\d*|nh?n|nap|ngf|utm\d*[ns]?)"
)
_SHORT = "m|[kcm]m|ft|feet"  # The metre comes first, or mMSL would be in millimetres.
_RESPELLINGS = (
    (r"(?<=[a-z\d])\.(?=[a-z]+\^?-\d)", " "),  # UDUNITS multiplies with a point: mm.d-1.
    (r"[.^±]|\*\*|\+/?-", ""),
    (r"[_·*,]| -(?=\D)", " "),
    (r"^(mm|in) hg$", r"\1hg"),
    (rf"^({_SHORT}|in) ?(?:(?:of )?(?:h2[o0]|water)|w[cs])$", r"\1"),  # A column of water.
    (rf"\b({_SHORT})??{DATUM}\b|\babove\b|^in (?=\w)|\bdecimal\b", r"\1"),
    (r"^kg ?(?:m-2|/ ?m2)", "mm"),  # A kilogram of water on a square metre stands this high.
    (r"\bac(?:re)?[- ]f(?:t|eet|oot)\b", "af"),
    (r"\b(?:imp|imperial|uk) ?(g(?:al|pm))[a-z]*", r"i\1"),
    (r"\bus (?=g)", ""),
    (r"^1 ?/", "/"),
    (r"^gl(?= ?/| per)", "mcm"),  # GL alone is the ground level.
    (r"\bper cent\b", "%"),
    (r"\b(?:us|international|survey) (?=survey|f)|(?<=foot) us\b|(?<=\bus)[- ](?=ft)", ""),
    (r"(°|deg|degrees) (?=[cfk]\b)", r"\1"),
    (r"\b(sq|cu)(?:are|bic)? ?([a-z]+)", lambda m: m[2] + ("2" if m[1] == "sq" else "3")),
    (rf"\b({_SHORT}|l|gal)(s|sec|min|h|hr|d|day|a|y|yr)\b", r"\1 \2"),
)
_POWER_OF_TEN = re.compile(r"[x×]? ?(?:(?:10|1e)\+?(?P<power>-\d\d?|0?[1-9])|1(?P<zeros>0{1,9})) +")
_TERM = re.compile(r"(?P<per>/|per )? *(?P<symbol>[^\s\d/-]+)(?P<power>-?[123])? *")


@lru_cache(maxsize=4096)
def parse_unit(written: str) -> Unit | None:
    """The unit that the whole text spells, if it does. A datum counts as a unit of nothing."""
    text = unicodedata.normalize("NFKC", written).replace("−", "-")
    text = re.sub(r"\b(?:Mm|MM|hm)\^?3", "mcm", text).casefold()  # Mm3 is a million cubic metres.
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text).strip()
    unit, at, divides = Unit(), 0, False
    if ten := _POWER_OF_TEN.match(text):
        unit, text = Unit(10.0 ** int(ten["power"] or len(ten["zeros"]))), text[ten.end() :]
    while term := _TERM.match(text, at):
        known = [found for names, found in _SYMBOLS.items() if re.fullmatch(names, term["symbol"])]
        if not known:
            return None
        power = int(term["power"] or 1)
        # A name like T_m2_d has no room for the stroke.
        divides |= bool(term["per"] or (at and power > 0 and known[0].kind == TIME))
        unit, at = unit.times(known[0], -abs(power) if divides else power), term.end()
    return unit if at == len(text) and re.search(r"[\w%°]", written) else None
