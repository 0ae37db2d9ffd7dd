"""Filling a template: a page that needs no network and no other file, and reads without scripts."""

from base64 import b64encode
from collections.abc import Sequence
from hashlib import sha256
from io import BytesIO
from typing import Any

from jinja2 import Environment, PackageLoader
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from hanford_pickle.results.folder import MAKER
from hanford_pickle.results.validation import Z_95
from hanford_pickle.results.wording import interval, number, percent, unit


def fill(
    template: str, pictures: dict[str, bytes], scripts: Sequence[str] = (), **facts: Any
) -> str:
    loader = PackageLoader("hanford_pickle.report")
    templates = Environment(
        loader=loader,
        autoescape=True,
        optimized=False,  # Each template runs once, so that optimising it only costs time.
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(number=number, percent=percent, unit=unit, setting=_setting)
    templates.globals.update(interval=interval, Z_95=Z_95)
    encoded = {name: b64encode(png).decode() for name, png in pictures.items()}
    if scripts:  # The page's policy lets no script run but the one with this hash.
        sources = (loader.get_source(templates, name)[0] for name in scripts)
        script = facts["script"] = "\n".join(sources).replace("\r\n", "\n")
        facts["script_hash"] = b64encode(sha256(script.encode()).digest()).decode()
    return templates.get_template(template).render(pictures=encoded, maker=MAKER, **facts)


def to_png(image: Image.Image) -> bytes:
    """On white, and with the mark by which a later run knows the picture for its own."""
    if image.mode == "RGBA":
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB")
    mark, file = PngInfo(), BytesIO()
    mark.add_text("Software", MAKER)
    image.save(file, format="png", pnginfo=mark, compress_level=3)
    return file.getvalue()


def _setting(value: Any) -> str:
    """A value as a case file would spell it, to six digits."""
    if isinstance(value, list):
        return ", ".join(map(_setting, value))
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_setting(item)}" for key, item in value.items())
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else "–" if value is None else str(value)
