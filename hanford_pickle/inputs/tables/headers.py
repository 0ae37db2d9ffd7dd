"""What a header says: its words, its unit, and the base of its logarithm."""

import re
import unicodedata
from functools import lru_cache
from itertools import product

from hanford_pickle.inputs.tables.units import Unit, parse_unit

TIER = " | "  # Stands between a group's header and that of a column under it.
LOG = "(?:ln|log|loge|log10|lg)"
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_LIKE_UNIT = re.compile(
    r"(?i)[^/]*[a-z][23²³]? ?(?:/| per )[^/]*[a-z].*|[a-z]{1,3}p[smhd]|yd|yards?"
)
_LENGTH = re.compile(r"(?i)(?:[cm]?m|ft|feet|met(?:er|re)s)\.?")  # "in" and "l" are words too.
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_LAST_WORDS = (
    "level elevation table head stage rate bottom water transmissivity conductivity conductance"
)
_OF = "(?:[tk]|kh|trans[a-z]*|cond[a-z]*)?(?:sd|std)?"  # As in logT and lnKsd.


@lru_cache(maxsize=4096)
def words(header: str) -> tuple[str, ...]:
    """A header's words in lower case: ``"WaterLevel_m²"`` gives water, level, m2."""
    text = _CAMEL.sub(" ", unicodedata.normalize("NFKC", header))
    return tuple(re.findall(r"[^\W_]+", text.casefold()))


def says(header: str, pattern: str) -> bool:
    """Whether some of a header's words, with a space between each two, match a pattern."""
    return bool(re.search(rf"\b(?:{pattern})\b", " ".join(words(header))))


def stem(header: str) -> str:
    """A header's words run together, without its unit."""
    return _split(header)[0]


def completions(header: str) -> list[str]:
    """What a header may have been before a shapefile cut it to ten letters."""
    if len(header) != 10:
        return []
    ends = [(word, k) for word in _LAST_WORDS.split() for k in range(1, len(word))]
    return [header + word[k:] for word, k in ends if header.casefold().endswith(word[:k])]


def unit_of(header: str) -> Unit | None:
    return _split(header)[1]


def unknown_unit(header: str) -> str | None:
    """What stands in brackets like a unit, in a header that has none that can be read."""
    texts = [text for text in _BRACKETS.findall(header) if _LIKE_UNIT.fullmatch(text.strip())]
    return None if unit_of(header) or not texts else texts[0]


@lru_cache(maxsize=4096)
def _split(header: str) -> tuple[str, Unit | None]:
    header = unicodedata.normalize("NFKC", header.replace("º", "°"))
    header = re.sub(rf"(?i)^({LOG})\s*\((.*?)\)", r"\1 \2", header)  # The brackets of ln(T).
    units = [parse_unit(part) for text in _BRACKETS.findall(header) for part in _parts(text)]
    text = _BRACKETS.sub(" ", header)
    text = _CAMEL.sub(" ", text if words(text) else header).strip()
    for gap in re.finditer(r"[\s_/,.:|-]+|(?=[%°])", text[:100]):
        name, rest = "".join(words(text[: gap.start()])), text[gap.end() :]
        unit = parse_unit(rest)
        # "UTM y", "obs h", "log K" and "head min" end in what only looks like a unit.
        is_doubtful = len(name) > 1 and unit is not None and unit.kind in ("time", "temperature")
        if name and unit and rest.casefold() not in ("y", "h"):
            if not (is_doubtful and len(rest) == 1):
                text = name
            units.append(None if is_doubtful else unit)
            break
    unit = next((unit for unit in units if unit and unit.kind), None)
    return "".join(words(text)), unit or _unit_among_words(header)


def _unit_among_words(header: str) -> Unit | None:
    """A unit that a remark follows, as in "head_ft_2020" or "T ft2/d estimated"."""
    header = _BRACKETS.sub(lambda m: "" if _LIKE_UNIT.fullmatch(m[1].strip()) else m[0], header)
    header = re.sub(r"(?<!\d)\d{1,3} (?=[a-z])", "#", header)  # A 50 ft screen tells no unit.
    parts = re.split(r"[\s_,()\[\]]+", header[:100])[1:]
    for start, count in product(range(len(parts)), range(4, 0, -1)):
        text = " ".join(parts[start : start + count])
        if (
            (unit := parse_unit(text))
            and unit.kind
            and unit.length
            and (unit.time or _LENGTH.fullmatch(text))
        ):
            return unit
    return None


def _parts(text: str) -> list[str]:
    """A bracket's text, and where a unit stands among remarks: "cm, 1σ", "% of T", "m ü. NN"."""
    return [text, *re.split("[,;]", text), *re.findall(r"^(?:%|(?:[cm]?m|ft|feet)(?= ))", text)]


def logarithm(header: str) -> str | None:
    """Whether a header says ``"ln"``, ``"log10"`` or ``"none"``; None for an unstated base."""
    if re.fullmatch(r"(?i)(?:sd_)?log_transmissivity(?:_sd)?", header):  # As results have it.
        return "ln"
    log = "(?:sd|std)?log(?:s|arithm|arithmic)?"
    is_log = says(header, f"{log}(?:e|[0-9]+)?{_OF}|{_OF}log")
    if says(header, f"(?:sd|std)?(?:log ?10|10 ?log|lg){_OF}|{_OF}(?:log10|lg)") or (
        is_log and says(header, "base ?(?:10|ten)|common|decimal|decadic")
    ):
        return "log10"
    if says(header, f"(?:sd|std)?(?:ln|log ?e){_OF}|{_OF}ln") or (
        is_log and says(header, "base ?e|natural|nat")
    ):
        return "ln"
    return None if is_log else "none"
