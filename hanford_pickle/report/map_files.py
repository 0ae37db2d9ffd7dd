"""Tells a picture of a site that `check --map` wrote from the user's own."""

import re
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import Image

from hanford_pickle.results.folder import MAKER

# Version 0.1 left only Matplotlib's mark. Its maps have text in exactly these two colours.
_UNMARKED_COLOURS = (b"\x1d\x2a\x35", b"\x5b\x6b\x78")


def mark_for(path: Path) -> dict[str, str]:
    """The metadata that Matplotlib is to save with a map."""
    return {"Software" if path.suffix.lower() == ".png" else "Creator": MAKER}


def is_our_map(path: Path) -> bool:
    content = path.read_bytes()
    if re.search(rb"(?:Software\0|/Creator \(|<dc:title>)" + MAKER.encode(), content):
        return True
    if b"Matplotlib" not in content:
        return False
    with suppress(OSError, ValueError, zlib.error):
        return all(_has_colour(path, content, colour) for colour in _UNMARKED_COLOURS)
    return False


def _has_colour(path: Path, content: bytes, colour: bytes) -> bool:
    if content.startswith(b"\x89PNG"):
        with Image.open(path) as picture:
            has_it = (np.asarray(picture.convert("RGB")) == list(colour)).all(axis=2).any()
            return bool(has_it) and round(picture.info.get("dpi", [0])[0]) == 300
    if content.startswith(b"%PDF"):
        page = zlib.decompressobj().decompress(content.partition(b"stream\n")[2])
        shares = rb"\s+".join(f"{part / 255:.10f}".rstrip("0").encode() for part in colour)
        return bool(re.search(shares, page))
    return f"#{colour.hex()}".encode() in content
