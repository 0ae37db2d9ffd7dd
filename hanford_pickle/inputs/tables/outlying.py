"""Values that lie far from all others, or from any aquifer's, in a table, a layer or a raster."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, as_toml, counted, listing

Range = tuple[float, float]

# A value is wild if its distance from all the others is over WIDE_GAP times their range, and over
# LEAST_GAP. That is in metres or feet for a head, and a factor of 20,000 for T.
WIDE_GAP, LEAST_GAP = 3.0, 10.0
RARE = 0.25  # If a larger share of the values lies apart, it is a second lake or a second layer.
# In a map the base may step at a fault, by this many metres or feet, and a pond may recharge this
# many times the usual rate.
_STEP_OF_LEVELS, _STEP_OF_RATES = 100.0, 1000.0
_USUAL_T = (1e-13, 1e8)  # From K of clay in m/s to T of karst in gpd/ft.
_BYTE_LIMITS = (-128, 255)
_SPELLINGS = [  # Such as 999, 8888 and 9999.99. A rate of 555 or 2222 is as likely as any other.
    float(f"{digit * whole}.{digit * decimals}")
    for digit in "789"
    for whole in range(3, 10)
    for decimals in range(max(8 - whole, 1))
]
_CODES = np.array([0, 32767, 32768, 65535, *_SPELLINGS])
_PLACEHOLDERS = np.concatenate([_CODES, -_CODES, [-99, -99.9, -99.99, -99.999]]).astype(np.float32)
_STANDS_OUT = 10.0  # A true value is hardly both like 9999 and this many times all others.


class Values(NamedTuple):
    """Some values that may be doubted, and how a message speaks of them.

    Attributes:
        values: In the case's units; T and K as their logarithms.
        written: As the file has them.
        name: What the one of some index is called, with a remark on it.
        example: The line of the case that gives their file one more key.
        may_be_marks: Whether 0, 999 and their like may stand for no data.
        nodata: The marks for no data that the case gives the file, if it does.
        has_scale: Whether the case gives the file a scale, which confirms its unit.
    """

    values: Floats
    written: Floats
    source: str = ""
    label: str = ""
    name: Callable[[int, str], str] = "{} ({})".format
    example: Callable[[str, str], str] = "{} = {}".format
    may_be_marks: bool = False
    nodata: list[str | float] | None = None
    has_scale: bool = False


def is_placeholder(written: Floats) -> Mask:
    with np.errstate(over="ignore"):
        return np.isin(written.astype(np.float32), _PLACEHOLDERS)


def stray_placeholders(written: Floats) -> Mask:
    """The likely marks for no data that the other values exceed by far, or differ from in sign."""
    is_mark = is_placeholder(written) & (written != 0)
    if not is_mark.any() or not (others := written[~is_mark]).any():
        return np.zeros(len(written), dtype=bool)
    is_large = np.abs(written) > _STANDS_OUT * np.abs(others).max()
    return is_mark & (is_large | ((written < 0) & (others >= 0).all()))


def bulk(values: Floats, given: Sequence[float] | Floats = (), least: float = LEAST_GAP) -> Range:
    """The range that the middle half and the given values reach without crossing a wide gap."""
    pool = np.sort(np.append(values, given))
    distances = np.abs(pool - np.median(pool))
    inside = np.append(pool[distances <= np.median(distances)], given)
    while True:
        low, high = inside.min(), inside.max()
        reach = max(WIDE_GAP * (high - low), least)
        inside = pool[(pool >= low - reach) & (pool <= high + reach)]
        if (inside[0], inside[-1]) == (low, high):
            return low, high


def beyond(values: Floats, is_mark: Mask, usual: Range) -> Mask:
    """Which values lie outside the usual range. That range was found without the likely marks."""
    low, high = usual
    distances = np.maximum(low - values, values - high)
    return distances > np.where(is_mark, max((high - low) / 2, 1.0), 0.0)


def find_strays(
    values: Floats, is_mark: Mask, given: Sequence[float] | Floats = (), least: float = LEAST_GAP
) -> tuple[Mask, Range]:
    """The wild ones among values that a case gives, and the range of the rest."""
    ordinary = values if is_mark.all() and not len(given) else values[~is_mark]
    usual = bulk(ordinary, given, least)
    is_wild = beyond(values, is_mark, usual)
    if (is_wild & ~is_mark).sum() > RARE * (len(values) + len(given)):
        is_wild &= is_mark
    return is_wild, usual


def strays_of_map(found: Values, is_level: bool, is_log: bool) -> Mask:
    """The wild ones among the pixels or the polygons of a map."""
    is_mark = is_placeholder(found.written) | np.isin(found.written, _BYTE_LIMITS)
    values, is_mark = found.values, is_mark & found.may_be_marks
    if is_level or is_log:
        is_mark &= is_level | (found.written != 0)
        return find_strays(values, is_mark, least=_STEP_OF_LEVELS if is_level else LEAST_GAP)[0]
    is_mark &= found.written != 0  # A recharge of 0 is a true value.
    usual = np.abs(values[~is_mark & (values != 0)])
    scaled = values / (np.median(usual) if len(usual) else np.inf)
    return find_strays(scaled, is_mark, least=_STEP_OF_RATES)[0]


def unconfirmed(found: Values, is_wild: Mask) -> Mask:
    """The wild values that the key ``nodata`` does not vouch for.

    An empty list confirms all values. Any other confirms those that do not look like a mark.
    """
    if found.nodata is None:
        return is_wild
    return is_wild & is_placeholder(found.written) & bool(found.nodata)


def wild_remedy(found: Values, is_wild: Mask) -> str:
    marks = [*map(as_toml, found.nodata or [])]
    marks += [f"{mark:.12g}" for mark in np.unique(found.written[is_wild])[:5]]
    example = found.example("nodata", f"[{', '.join(marks)}]")
    return f"Correct each, or if it marks no data write {example}; nodata = [] confirms all values"


def refuse_wild(found: Values, is_wild: Mask, others: str) -> None:
    if len(rows := np.flatnonzero(is_wild := unconfirmed(found, is_wild))):
        named = [found.name(row, f"{found.written[row]:.7g}") for row in rows.tolist()]
        cause = f"{counted(len(rows), 'value')} in {found.label} far from {others}"
        raise InputError(found.source, f"{cause}: {listing(named, 5)}", wild_remedy(found, is_wild))


def refuse_magnitude(logarithms: Floats, symbol: str, source: str) -> None:
    """Refuse a T or a K that no aquifer has in any usual unit. A few cells may be all but tight."""
    if len(logarithms) and not is_usual_magnitude(np.percentile(logarithms, [50, 100])):
        low, high = np.exp([logarithms.min(), logarithms.max()])
        raise InputError(
            source,
            f"{symbol} runs from {low:.3g} to {high:.3g}, beyond any aquifer's in any unit",
            "Give its marks for no data as nodata, or say with log whether it holds logarithms. "
            "A scale confirms the values",
        )


def is_usual_magnitude(logarithms: Floats) -> bool:
    low, high = np.log(_USUAL_T)
    return bool(((logarithms >= low) & (logarithms <= high)).all())


def note_level(level: float, key: str, origin: Origin) -> None:
    """Keep a level that the case gives as a number, to hold those of its files against it."""
    origin.levels[key] = lambda: Values(np.array([level]), np.array([level]))
