"""The columns of the tables under ``[transient]``."""

from dataclasses import replace

from hanford_pickle.inputs.tables import roles
from hanford_pickle.inputs.tables.roles import Mistake, Role
from hanford_pickle.inputs.tables.units import LENGTH

_MOMENT = "(?:time|date|datetime)?"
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
    "(?:well|screen|casing)?radius|rw?",
    "radius",
    kinds=(LENGTH,),
    mistake=Mistake("diameter|diam|dia", "a diameter", "Halve it, in a column called radius"),
    required=False,
)
TEST = Role("test", "test", "(?:pumping)?test(?:name|id|no|number)?", required=False, is_text=True)
TIME = Role(
    "time",
    "time",
    "t|(?:elapsed|clock)?time|elapsed|timeelapsed|date(?:and)?time|timestamp",
    "time|elapsed|^(?:seconds|minutes|hours|days)$",
    "zone",
)
DATE = replace(roles.DATE, plain="date|day", likely="(?!)")
START = Role("start", "start", f"(?:start|begin|from){_MOMENT}|on|t|time|datetime", "start")
END = Role("end", "end", f"(?:end|stop|until){_MOMENT}|to|off", required=False)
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
DRAWDOWN = Role(
    "drawdown",
    "value",
    "(?:observed|obs|measured)?(?:drawdowns?|ddn?|displacement)|s",
    "draw ?down|^value$",
    "sd|std|sigma|error|simulated",
    (LENGTH,),
    Mistake(
        "^(?:water )?(?:level|head|depth|pressure|elevation)",
        "a level",
        "Give how far the level is below that at the start, in a column called drawdown",
    ),
)
DRAWDOWN_SD = replace(
    roles.HEAD_SD, plain="(?:drawdown)?(?:sd|std|sigma)|sd(?:of)?drawdown", belongs_to=("drawdown",)
)
