"""Tells GIS files by their content, and lets GDAL see only what cannot send it to an address."""

import json
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import NamedTuple
from xml.etree import ElementTree

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import listing
from hanford_pickle.inputs.text import decode, read_bytes

LAYERS = ("shp", "gpkg", "geojson", "kml")
RASTERS = ("tif", "asc")
REMEDY = "Save a layer as a shapefile, GeoPackage, GeoJSON or KML, and a raster as a GeoTIFF"

_TEXT = rb"(?:\xef\xbb\xbf)?\s*"
_BEGINNINGS = {
    "shp": rb"\x00\x00\x27\x0a",
    "gpkg": rb"SQLite format 3\x00",
    "tif": rb"II[*+]\x00|MM\x00[*+]",
    "asc": _TEXT + rb"(?i:ncols|nrows)\s+\d",
    "geojson": _TEXT + rb'\{\s*"',
    "kml": _TEXT + rb"<(?:\?xml|!--|kml|OGR|VRT|GDAL)",
    "zip": rb"PK\x03\x04",
}
_ENDINGS = {f".{name}": name for name in (*LAYERS, *RASTERS)} | {".tiff": "tif"}
# The files that say where a data set lies and what it holds. No others are read.
_COMPANIONS = {
    "shp": (".shx", ".dbf", ".prj", ".cpg"),
    "tif": (".tfw", ".wld", ".tif.aux.xml", ".tif.msk"),
    "asc": (".prj", ".asc.aux.xml"),
}


class Dataset(NamedTuple):
    """A file for GDAL to open.

    Attributes:
        name: The name of the user's file, without its ending.
        crs: The system that a GeoJSON file declares, which GDAL is not shown.
    """

    path: Path
    format: str
    name: str
    crs: str | None = None


def gis_format(path: Path) -> str | None:
    """One of ``LAYERS`` and ``RASTERS``, for an archive that of its content; or None."""
    found = _format_of(path)
    if found != "zip":
        return found
    try:
        with zipfile.ZipFile(path) as archive:
            if "[Content_Types].xml" in archive.namelist():  # A workbook may hold pictures.
                return None
            held = {_ENDINGS.get(name.suffix.lower()) for name in _members(archive)}
    except zipfile.BadZipFile:
        if path.suffix.lower() in (".zip", ".kmz"):
            raise InputError(path, "the archive is damaged", "Copy it again") from None
        return None
    return next((name for name in (*LAYERS, *RASTERS) if name in held), None)


@contextmanager
def datasets(path: Path, formats: tuple[str, ...]) -> Iterator[list[Dataset]]:
    """The data sets in a file, under plain names in a folder that holds nothing else."""
    found = gis_format(path)
    if found not in formats:
        wanted, other = ("layer", "raster") if formats == LAYERS else ("raster", "layer")
        if found:
            raise InputError(path, f"this is a {other}", f"Give a {wanted} here")
        raise InputError(path, f"this is not a {wanted} in a format that is read", REMEDY)
    with TemporaryDirectory() as name:
        folder = Path(name)
        files = _unpack(path, folder / "zip", formats) if _format_of(path) == "zip" else [path]
        yield [_isolate(file, folder / f"data{i}", path) for i, file in enumerate(files)]


def _format_of(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            start = file.read(256)
    except OSError:
        start = read_bytes(path)  # For its message.
    return next((name for name, begins in _BEGINNINGS.items() if re.match(begins, start)), None)


def _members(archive: zipfile.ZipFile) -> dict[PurePosixPath, str]:
    """Its files, but for the hidden ones that macOS adds."""
    names = {PurePosixPath(name.replace("\\", "/")): name for name in archive.namelist()}
    return {path: name for path, name in names.items() if not path.name.startswith(".")}


def _unpack(path: Path, folder: Path, formats: tuple[str, ...]) -> list[Path]:
    files: list[Path] = []
    try:
        with zipfile.ZipFile(path) as archive:
            members = _members(archive)
            for main in members:
                if _ENDINGS.get(main.suffix.lower()) not in formats:
                    continue
                files.append(folder / str(len(files)) / main.name)
                files[-1].parent.mkdir(parents=True)
                for member, name in members.items():
                    if str(member).lower().startswith(f"{main.with_suffix('')}.".lower()):
                        target = files[-1].with_name(member.name)
                        with archive.open(name) as packed, target.open("wb") as unpacked:
                            shutil.copyfileobj(packed, unpacked)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        cause = f"the archive cannot be unpacked ({error})"
        raise InputError(path, cause, "Unpack it yourself, or copy it again") from None
    return files


def _isolate(file: Path, stem: Path, place: Path) -> Dataset:
    found = _format_of(file)
    if found not in (*LAYERS, *RASTERS) or found is None:
        raise InputError(place, f"{file.name} is not what its name says", REMEDY)
    dataset = Dataset(stem.with_suffix(f".{found}"), found, file.stem)
    if found == "geojson":
        return dataset._replace(crs=_copy_geojson(file, dataset.path, place))
    if found == "kml":
        _copy_kml(file, dataset.path, place)
        return dataset
    if found == "shp":
        _check_shapes(file, place)
    dataset.path.symlink_to(file.resolve())
    beside = {other.name.lower(): other for other in file.parent.iterdir()}
    for ending in _COMPANIONS.get(found, ()):
        name = file.stem + ending.replace(f".{found}.", f"{file.suffix}.")
        if other := beside.get(name.lower()):
            if ending.endswith(".msk") and _format_of(other) != "tif":
                raise InputError(other, "this mask is not a TIFF file", "Remove it")
            stem.with_name(stem.name + ending).symlink_to(other.resolve())
    lost = [e for e in (".shx", ".dbf") if found == "shp" and not stem.with_suffix(e).exists()]
    if lost:
        cause = f"the shapefile lacks {listing([file.stem + ending for ending in lost])}"
        raise InputError(place, cause, "Keep its .shp, .shx, .dbf and .prj files together")
    return dataset


def _check_shapes(file: Path, place: Path) -> None:
    if file.suffix.lower() == ".shx":
        raise InputError(place, "this is only the index of a shapefile", "Name its .shp file")
    # GDAL would take the shapes that are missing for empty ones.
    with file.open("rb") as shapes:
        words = int.from_bytes(shapes.read(28)[24:])
    if file.stat().st_size < 2 * words:
        raise InputError(place, "the shapefile is cut short", "Copy it again")


def _copy_geojson(file: Path, target: Path, place: Path) -> str | None:
    """Write out the features alone. GDAL would follow a ``crs`` that is a link."""
    declared = []

    def without_crs(members: dict) -> dict:
        if isinstance(members.get("crs"), dict):
            declared.append(members.pop("crs"))
        return members

    try:
        content = json.loads(decode(read_bytes(file), place)[0], object_hook=without_crs)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(place, f"this is not valid JSON ({error})", "Export it again") from None
    if "coordinates" in content or "geometries" in content:
        content = {"type": "Feature", "properties": {}, "geometry": content}
    features = [content] if content.get("type") == "Feature" else content.get("features")
    if content.get("type") not in ("Feature", "FeatureCollection"):
        raise InputError(place, "this is JSON, but not GeoJSON", REMEDY)
    text = json.dumps({"type": "FeatureCollection", "features": features or []})
    # The blanks keep the features out of the part by which GDAL would choose another driver.
    target.write_text(text.replace('"features": ', '"features": ' + " " * 2048, 1))
    if not declared:
        return None
    named = declared[-1].get("properties")
    if isinstance(named, dict) and (name := named.get("name") or named.get("code")):
        return str(name)
    cause = "its reference system is a link, and a case opens no address"
    raise InputError(place, cause, "Export it with an EPSG code, or in longitude and latitude")


def _copy_kml(file: Path, target: Path, place: Path) -> None:
    try:
        root = ElementTree.fromstring(read_bytes(file).lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(place, f"this is not valid XML ({error})", REMEDY) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {key: text for key, text in element.items() if "}" not in key}
    if root.tag != "kml":
        cause = f"this is XML ({root.tag}) but not KML, and other kinds can point to an address"
        raise InputError(place, cause, REMEDY)
    if root.find(".//NetworkLink") is not None:
        cause = "it has a network link, and a case opens no address"
        raise InputError(place, cause, "Save the linked features themselves")
    root.attrib, root.text = {"xmlns": "http://www.opengis.net/kml/2.2"}, " " * 2048
    ElementTree.ElementTree(root).write(target, encoding="utf-8", xml_declaration=True)
