"""The placemarks of a KML file as GeoJSON features, a list for each folder.

GDAL's two readers of KML differ from each other, lose holes, and read an empty number as 0.
"""

import re
from collections import Counter
from html import unescape
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.formats import REMEDY
from hanford_pickle.inputs.rules import reading_as, refuse_address
from hanford_pickle.inputs.text import read_bytes

OWN_FIELDS = {"Name", "description", "folder", "timestamp"}  # Any placemark may have these.
_CONTAINERS = ("Document", "Folder")
_SHAPES = {"Point": "Point", "LineString": "Line", "LinearRing": "Line", "Polygon": "Polygon"}
_NUMERIC = ("int", "uint", "short", "ushort", "float", "double")
_ROW = re.compile(r"(?i)<t[dh][^>]*>\s*([^<]+?)\s*</t[dh]>\s*<td[^>]*>\s*([^<]*?)\s*</td>\s*</tr>")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


class Folder(NamedTuple):
    """The kinds of shape that a folder holds itself, and the folders within it.

    Attributes:
        beside: For a whole document, the folders that have like shapes and are not read with it.
    """

    geometry: str
    subfolders: list[str]
    beside: list[str]


def read_kml(file: Path, place: Path) -> list[tuple[str, Folder, list[dict[str, Any]]]]:
    """Each folder's name and features, with those of its subfolders, in the order of a GIS."""
    root = _parse(file, place)
    folders = [element for element in root.iter() if element.tag in _CONTAINERS]
    if not folders or root.find("Placemark") is not None:
        folders.insert(0, root)
    names, seen = {}, Counter[str]()
    if len(folders) > 1 and folders[0].find("Placemark") is None:
        folders.append(folders.pop(0))  # A GIS does not count it, so it comes last.
    for number, folder in enumerate(folders):
        is_whole = folder is root or folder in root
        name = _text(folder, "name") or (file.stem if is_whole else f"Layer{number}")
        seen[name] += 1
        names[folder] = name if seen[name] == 1 else f"{name} (#{seen[name]})"
    features = {
        mark: _feature(mark, names[folder], place)
        for folder in folders
        for mark in folder.findall("Placemark")
    }
    _type_numbers([feature["properties"] for feature in features.values()], root)
    kinds, layers = {folder: _kinds(folder) for folder in folders}, []
    for folder in folders:
        inner = [one for one in folder.iter() if one in names and one is not folder]
        marks, beside = [mark for mark in folder.iter("Placemark") if mark in features], []
        # In a document with placemarks of its own, the folders are other layers and not its parts.
        if folder.tag != "Folder" and kinds[folder]:
            marks, beside = (
                folder.findall("Placemark"),
                [f for f in inner if kinds[f] & kinds[folder]],
            )
            inner = []
        about = Folder(
            " ".join(kinds[folder]),
            [*map(names.__getitem__, inner)],
            [*map(names.__getitem__, beside)],
        )
        layers.append(
            (names[folder], about, [{"id": i, **features[m]} for i, m in enumerate(marks, 1)])
        )
    return layers


def _kinds(folder: Element) -> set[str]:
    tags = {part.tag for mark in folder.findall("Placemark") for part in mark.iter()}
    tags -= {"LinearRing"} if "Polygon" in tags else set()
    return {kind for tag, kind in _SHAPES.items() if tag in tags}


def _parse(file: Path, place: Path) -> Element:
    with reading_as("XML", place, ElementTree.ParseError, ValueError, LookupError):
        root = ElementTree.fromstring(read_bytes(file).lstrip())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != "kml":
        refuse_address(place, f"this is XML ({root.tag}) but not KML, which may hold links", REMEDY)
    if root.find(".//NetworkLink") is not None:
        refuse_address(place, "it has a network link", "Save the linked features themselves")
    for schema in root.iter("Schema"):  # Before KML 2.2, a schema gave placemarks its own name.
        for mark in root.iter(schema.get("name")) if schema.get("parent") == "Placemark" else ():
            mark.tag = "Placemark"
    return root


def _text(element: Element, path: str) -> str | None:
    return (element.findtext(path) or "").strip() or None


def _feature(mark: Element, folder: str, place: Path) -> dict[str, Any]:
    fields = {"Name": _text(mark, "name"), "description": _text(mark, "description")}
    fields |= {"folder": folder, "timestamp": _text(mark, "TimeStamp/when")}
    rows = _ROW.findall(fields["description"] or "")  # ArcGIS writes its fields as a table there.
    own = {unescape(name): unescape(text).replace("<Null>", "") or None for name, text in rows}
    own |= {data.get("name", ""): _text(data, "value") for data in mark.iter("Data")}
    own |= {data.get("name", ""): _text(data, ".") for data in mark.iter("SimpleData")}
    taken = {name.casefold() for name in own}
    fields = {name: text for name, text in fields.items() if text and name.lower() not in taken}
    try:
        parts = _shapes(mark)
    except ValueError:
        cause = f'the coordinates of "{fields.get("Name", "a placemark")}" are not all numbers'
        raise InputError(place, cause, "Write each as longitude,latitude, with points") from None
    shape = parts[0] if len(parts) == 1 else {"type": "GeometryCollection", "geometries": parts}
    return {"type": "Feature", "properties": fields | own, "geometry": shape}


def _shapes(element: Element) -> list[dict[str, Any]]:
    def shape(kind: str, coordinates: Any) -> dict[str, Any]:
        return {"type": kind, "coordinates": coordinates}

    parts = []
    for part in element:
        if part.tag == "MultiGeometry":
            parts += _shapes(part)
        elif part.tag == "Point":
            parts += [shape("Point", xy) for xy in _places(part)]
        elif part.tag in ("LineString", "LinearRing") and len(line := _places(part)) > 1:
            parts.append(shape("LineString", line + line[:1] * (part.tag == "LinearRing")))
        elif part.tag == "Polygon":
            outer, inner = (
                [xy + xy[:1] for ring in part.findall(path) if len(xy := _places(ring)) > 2]
                for path in ("outerBoundaryIs/LinearRing", "innerBoundaryIs/LinearRing")
            )
            parts += [shape("Polygon", [ring, *inner * (ring is outer[0])]) for ring in outer]
    return parts


def _places(element: Element) -> list[list[float]]:
    text = re.sub(r"\s*,\s*", ",", _text(element, "coordinates") or "")
    places = [place.removesuffix(",").split(",") for place in text.split()]
    if not all(len(xy) in (2, 3) and all(map(_NUMBER.fullmatch, xy)) for xy in places):
        raise ValueError(text)
    places = places[:-1] if element.tag == "LinearRing" and places[:1] == places[-1:] else places
    return [[float(x), float(y)] for x, y, *_ in places]


def _type_numbers(rows: list[dict[str, Any]], root: Element) -> None:
    """Make numbers of the fields that are declared so and hold nothing else, for ``where``."""
    for field in root.iter("SimpleField"):
        name, kind = field.get("name", ""), field.get("type", "").removeprefix("xsd:")
        filled = [row for row in rows if isinstance(row.get(name), str)]
        if kind in _NUMERIC and all(_NUMBER.fullmatch(row[name]) for row in filled):
            for row in filled:
                row[name] = float(row[name])
