"""The columns of the tables under ``[transient]``."""

from dataclasses import replace

from hanford_pickle.inputs.tables import roles
from hanford_pickle.inputs.tables.roles import Mistake, Role
from hanford_pickle.inputs.tables.units import LENGTH, PRESSURE, VOLUME

# A header may go on to say in which zone or in which form its times are.
_MANNER = r"(?:local|(?:utc|gmt)\d*|[a-z]{1,2}[sd]t|cet|h{0,2}m{1,2}s{0,2})?"
_MOMENT = "(?:pump|pumping|test|time|date(?:and)?time|date)?"
_WELL = "(?:pumped|pumping|pump|observation|obs)?(?:well|borehole|bore|piezometer|pump)"
WELL = Role(
    "well",
    "well",
    f"{_WELL}(?:name|id|no|number)?|name|id|station|label",
    "^(?:well|borehole|piezometer)$|name|id",
    "test",
    is_text=True,
)
WELL_NAME = replace(WELL, name="name", key="name")
STAGE_NAME = replace(WELL_NAME, plain="name|boundary|river|reach|bed")
RADIUS = Role(
    "radius",
    "radius",
    "(?:well|screen|bore|borehole)?radius|rw?",
    "radius",
    "casing",
    kinds=(LENGTH,),
    mistake=Mistake("diameter|diam|dia", "a diameter", "Halve it, in a column called radius"),
    required=False,
)
CASING_RADIUS = Role(
    "casing_radius",
    "casing_radius",
    "casingradius|radius(?:of)?casing|rc",
    kinds=(LENGTH,),
    required=False,
)
TEST = Role("test", "test", "(?:pumping)?test(?:name|id|no|number)?", required=False, is_text=True)
TIME = Role(
    "time",
    "time",
    f"t|(?:(?:elapsed|clock|local|utc)?time|elapsed|timeelapsed|date(?:and)?time|timestamp){_MANNER}",
    "time|elapsed|^(?:seconds|minutes|hours|days)$",
    "zone|tz|datum|offset",
)
START = Role(
    "start",
    "start",
    f"(?:{_MOMENT}(?:start|started|begin|from|on){_MOMENT}|time|date(?:and)?time){_MANNER}|t",
    "start|started|begin",
    "zone|tz|level|meter",
)
END = Role(
    "end",
    "end",
    f"{_MOMENT}(?:end|ended|stop|stopped|finish|finished|until|to|(?:shut)?off|shutdown|duration)"
    f"{_MOMENT}{_MANNER}",
    "end|stop|stopped|finish|duration",
    "zone|tz|level|meter|rate|drawdown",
    required=False,
)
RATE = roles.RATE
RISE = Role(
    "rise",
    "value",
    "(?:stage|level|head)?(?:rise|change)",
    "rise",
    kinds=(LENGTH,),
    mistake=Mistake(
        "^(?:river )?(?:stage|level|head|elevation)(?: m| ft)?$",
        "a level",
        "Subtract the level at the start, in a column called rise",
    ),
)
SLUG = Role(
    "volume",
    "value",
    "(?:slug|added)?(?:volume|vol)(?:added)?",
    "volume",
    kinds=(VOLUME,),
    otherwise=replace(RISE, plain=f"{RISE.plain}|(?:initial)?(?:rise|displacement)|h0"),
)
DRAWDOWN = Role(
    "drawdown",
    "value",
    "(?:observed|obs|measured)?(?:drawdowns?|ddn?|displacement)|s",
    "draw ?down|^value$",
    "sd|std|sigma|error|simulated",
    (LENGTH,),
    Mistake(
        "^(?:(?:water|abs|absolute|sensor) )?(?:level|head|depth|pressure|pres|elevation|dtw)",
        "a level",
        'Give it as level = "its header" if it falls with the water, as depth if it grows, or as '
        "pressure. Otherwise call a column drawdown",
    ),
)
# No header tells these apart: a logger's "depth" is that of the water above it, and a dipper's
# "level" that of the water below the ground. So the case names their column.
LEVELS = [
    Role(name, name, "(?!)", kinds=(LENGTH, PRESSURE), options=("static", "barometer"))
    for name in ("level", "depth", "pressure")
]
AIR = Role(
    "air pressure",
    "pressure",
    "(?:abs)?(?:baro|barometric|barometer|atmospheric|atm|air)(?:pres|pressure)?|abspresbarom",
    kinds=(PRESSURE, LENGTH),
    otherwise=Role(
        "air pressure",
        "pressure",
        r"(?:ch\d)?(?:abs|absolute)?(?:pres|pressure)|level",
        kinds=(PRESSURE, LENGTH),
    ),
)
DRAWDOWN_SD = replace(
    roles.HEAD_SD, plain="(?:drawdown)?(?:sd|std|sigma)|sd(?:of)?drawdown", belongs_to=("drawdown",)
)
