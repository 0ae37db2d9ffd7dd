"""Filling a template: a page that needs no network, no script and no other file."""

from base64 import b64encode
from io import BytesIO
from typing import Any

from jinja2 import Environment, PackageLoader
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from hanford_pickle.report.style import number, percent
from hanford_pickle.results.folder import MAKER


def fill(template: str, pictures: dict[str, bytes], **facts: Any) -> str:
    templates = Environment(
        loader=PackageLoader("hanford_pickle.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(number=number, percent=percent, setting=_setting)
    encoded = {name: b64encode(png).decode() for name, png in pictures.items()}
    return templates.get_template(template).render(pictures=encoded, maker=MAKER, **facts)


def to_png(image: Image.Image) -> bytes:
    """With the mark by which a later run knows the picture for its own."""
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
