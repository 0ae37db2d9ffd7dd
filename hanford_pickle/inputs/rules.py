"""The rules that hold for every kind of key and file, each with its one message."""

import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np

from hanford_pickle.arrays import Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Example, Origin, as_toml, counted, listing, nearest


class AmbiguousChoice(InputError):
    """Several parts of a file could be meant. ``found`` has their indices."""

    found: Sequence[int] = ()


def check_limit(count: float, limit: int, noun: str, place: object, remedy: str) -> None:
    if count > limit:
        raise InputError(place, f"{count:,.0f} {noun} are more than the limit of {limit:,}", remedy)


def choose_one(
    key: str,
    names: Sequence[str | int],
    found: Sequence[int],
    wanted: object,
    place: object,
    example: Example,
    hint: str = "",
) -> int:
    """The index of the only sheet, layer, variable or band that fits.

    Args:
        key: The key that picks one.
        found: The indices of those that fit.
        wanted: What the case gives for that key, or None.
    """
    if len(found) == 1:
        return found[0]
    options = [names[index] for index in found] or names
    shown = listing([*map(as_toml, options)], 20)
    cause = f"it has several {key}s: {shown}"
    if not found:
        cause = f"it has no {key} {'to read' if wanted is None else as_toml(wanted)}"
        cause += f", only {shown}" if options else ""
    remedy = "Give another file"
    if options:
        remedy = f"Choose one, as in {example(key, as_toml(options[0]))}"
    error = AmbiguousChoice(place, cause, remedy + hint)
    error.found = found if wanted is None else ()
    raise error


def refuse_name(name: str, known: Sequence[str], place: object, cause: str, hint: str) -> NoReturn:
    """Stop at a name that nothing has. The ``hint`` says what else the user could do."""
    close = None if name.isdecimal() else nearest(name, known)
    remedy = f'Did you mean "{close}"? ' if close else ""
    remedy += f"The names are {listing(known, 30, quote=True)}. " if known else ""
    raise InputError(place, cause, (remedy + hint).strip())


def refuse_rivals(given: Mapping[str, Any], place: str) -> None:
    """Allow a value for only one of several keys that say the same."""
    if len(names := [name for name, value in given.items() if value is not None]) > 1:
        raise InputError(place, f"it has both {' and '.join(names)}", "Keep one of them")


def refuse_unused(given: Iterable[str], allowed: Collection[str], key: str, origin: Origin) -> None:
    """A key that would have no effect was meant to have one."""
    for name in sorted(set(given).difference(allowed)):
        remedy = f"The keys here are {listing(sorted(allowed), 25)}"
        raise InputError(origin.at(f"{key}.{name}"), f"there is no use for {name} here", remedy)


def refuse_address(place: object, what: str, remedy: str) -> NoReturn:
    """A file must not send a library to a server, or to any file that the case does not name."""
    raise InputError(place, f"{what}, and a case opens no address", remedy)


@contextmanager
def reading_as(what: str, place: object, *errors: type[Exception]) -> Iterator[None]:
    """Turn the errors with which a library meets a damaged file into one message."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except errors as error:
        # GDAL is shown a copy under a plain name, which would mean nothing to the user.
        detail = one_line(re.sub(r"\S*\bdata\d+(?:\.\w+)?'?", "it", str(error.__cause__ or error)))
        raise InputError(
            place,
            f"it cannot be read as {what}" + f" ({detail})" * bool(detail),
            "Check that it is whole and of that format, or save it again",
        ) from error


def one_line(text: str) -> str:
    """A library's message, made short and printable."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text[:1000])
    return " ".join(printable.split())[:200].rstrip(".")


def first_alike(rows: Iterable[Hashable]) -> Ints:
    """For each row, the index of the first that is equal to it."""
    first: dict[Hashable, int] = {}
    return np.array([first.setdefault(row, at) for at, row in enumerate(rows)], dtype=np.int64)


def count_once(
    first: Ints, names: Sequence[Any], place: str, alike: str, remedy: str, origin: Origin
) -> Mask:
    """The rows that repeat no earlier one. A warning names the others.

    Args:
        first: For each row, the earlier one that it repeats, or else itself.
        alike: What repeated rows have in common.
        remedy: How to make each of them count.
    """
    is_first = first == np.arange(len(first))
    if pairs := [(names[row], names[first[row]]) for row in np.flatnonzero(~is_first).tolist()]:
        named = [one if one == other else f"{one} repeats {other}" for one, other in pairs]
        told = f"{counted(len(pairs), 'repeat')} with the same {alike} counted once"
        origin.warn(
            place, f"{told} ({listing([*dict.fromkeys(named)], 5)}). {remedy}".removesuffix(". ")
        )
    return is_first
