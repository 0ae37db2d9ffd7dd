"""Shows GDAL only checked copies of local files, so that none can send it to a server."""

import json
import mmap
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis import formats
from hanford_pickle.inputs.gis.formats import FORMATS, LAYERS, REMEDY
from hanford_pickle.inputs.gis.kml import Folder, read_kml
from hanford_pickle.inputs.origin import listing
from hanford_pickle.inputs.rules import reading_as, refuse_address
from hanford_pickle.inputs.text import decode, read_bytes

_NEEDED = {"shp": (".shx", ".dbf"), "bil": (".hdr",)}
_REMOTE = rb"vsi(?:curl|s3|gs|az|adls|oss|swift|hdfs|webhdfs)[/\\?_]"  # GDAL's ways to a server.
_GEODATABASE_FILE = re.compile(r"a[0-9a-f]{8}\.gdb(?:table|tablx)")


class Dataset(NamedTuple):
    """A file for GDAL to open.

    Attributes:
        name: The name of the user's file, without its ending.
        crs: The system that a GeoJSON file declares, which GDAL is not shown.
        folder: What of a KML file it holds, as GeoJSON.
    """

    path: Path
    format: str
    name: str
    crs: str | None = None
    folder: Folder | None = None


@contextmanager
def datasets(path: Path, wanted: tuple[str, ...]) -> Iterator[list[Dataset]]:
    """The layers or the rasters in a file, in a folder that holds nothing else."""
    found = formats.formats_in(path)
    if not set(found) & set(wanted):
        kind, other = ("layer", "raster") if wanted == LAYERS else ("raster", "layer")
        cause = f"this is a {other}" if found else f"this is not a {kind} in a format that is read"
        raise InputError(path, cause, f"Give a {kind} here" if found else REMEDY)
    with TemporaryDirectory() as name:
        folder = Path(name)
        files = _unpack(path, folder / "zip", wanted) if formats.is_archive(path) else [path]
        yield [
            dataset
            for i, file in enumerate(files)
            for dataset in _isolate(file, folder / f"data{i}", wanted, path)
        ]


def _unpack(path: Path, folder: Path, wanted: tuple[str, ...]) -> list[Path]:
    files: list[Path] = []
    errors = zipfile.BadZipFile, zlib.error, EOFError, RuntimeError
    with reading_as("an archive", path, *errors), zipfile.ZipFile(path) as archive:
        members = formats.members(archive)
        for main, kind in formats.main_files(list(members)).items():
            if kind not in wanted:
                continue
            if kind == "gdb":
                files.append(home := folder / str(len(files)) / f"{main.stem or path.stem}.gdb")
                parts = [member for member in members if member.parent == main]
            else:
                files.append((home := folder / str(len(files))) / main.name)
                stem = f"{main.with_suffix('')}.".lower()
                parts = [member for member in members if str(member).lower().startswith(stem)]
            home.mkdir(parents=True)
            for part in parts:
                with archive.open(members[part]) as packed, (home / part.name).open("wb") as to:
                    shutil.copyfileobj(packed, to)
    return files


def _isolate(file: Path, stem: Path, wanted: tuple[str, ...], place: Path) -> list[Dataset]:
    found = formats.format_of_file(file)
    if found is None or found not in wanted:
        raise InputError(place, f"{file.name} is not what its name says", REMEDY)
    # GDAL takes the numbers in a .flt file for floats by that ending.
    ending = file.suffix.lower() if found == "bil" else f".{found}"
    dataset = Dataset(stem.with_suffix(ending), found, file.stem)
    if found == "geojson":
        return [dataset._replace(crs=_copy_geojson(file, dataset.path, place))]
    if found == "kml":
        return [
            Dataset(_write_features(Path(f"{stem}_{i}.geojson"), held), found, name, None, folder)
            for i, (name, folder, held) in enumerate(read_kml(file, place))
        ]
    if found == "gdb":
        dataset.path.mkdir()
        for part in file.iterdir():
            if _GEODATABASE_FILE.fullmatch(part.name.lower()):
                (dataset.path / part.name.lower()).symlink_to(part.resolve())
        return [dataset]
    if file.suffix.lower() == ".shx":
        raise InputError(place, "this is only the index of a shapefile", "Name its .shp file")
    if found == "img":
        _refuse_addresses(file, place)
    dataset.path.symlink_to(file.resolve())
    _link_companions(file, dataset, place)
    return [dataset]


def _link_companions(file: Path, dataset: Dataset, place: Path) -> None:
    def companion(path: Path, ending: str) -> Path:
        return path.with_name(path.name + ending[1:] if ending[0] == "*" else path.stem + ending)

    beside = {other.name.lower(): other for other in file.parent.iterdir()}
    lost = []
    for ending in FORMATS[dataset.format].companions.split():
        name = companion(file, ending).name
        # A .prj may also follow the whole name.
        if other := beside.get(name.lower()) or beside.get(f"{file.name}{ending}".lower()):
            if ending.endswith(".msk") and formats.format_of_file(other) != "tif":
                raise InputError(other, "this mask is not a TIFF file", "Remove it")
            companion(dataset.path, ending).symlink_to(other.resolve())
        elif ending in _NEEDED.get(dataset.format, ()):
            lost.append(name)
    if lost:
        kind = "shapefile" if dataset.format == "shp" else "raster"
        remedy = f"Keep all files called {file.stem} together"
        raise InputError(place, f"the {kind} lacks {listing(lost)}", remedy)


def _refuse_addresses(file: Path, place: Path) -> None:
    """An ERDAS file can name others, for its pixels and its overviews."""
    with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, prot=mmap.PROT_READ) as content:
        if content.find(b"ExternalRasterDMS") >= 0 or re.search(_REMOTE, content):
            refuse_address(place, "it points to another file", "Save it as a GeoTIFF")


def _write_features(target: Path, features: list[Any]) -> Path:
    text = json.dumps({"type": "FeatureCollection", "features": features})
    # The blanks keep the features out of the part by which GDAL would choose another driver.
    target.write_text(text.replace('"features": ', '"features": ' + " " * 2048, 1))
    return target


def _copy_geojson(file: Path, target: Path, place: Path) -> str | None:
    """Write out the features alone. GDAL would follow a ``crs`` that is a link."""
    declared = []

    def without_crs(members: dict) -> dict:
        if isinstance(members.get("crs"), dict):
            declared.append(members.pop("crs"))
        return members

    with reading_as("JSON", place, json.JSONDecodeError, RecursionError):
        content = json.loads(decode(read_bytes(file), place)[0], object_hook=without_crs)
    if "coordinates" in content or "geometries" in content:
        content = {"type": "Feature", "properties": {}, "geometry": content}
    features = [content] if content.get("type") == "Feature" else content.get("features")
    if content.get("type") not in ("Feature", "FeatureCollection"):
        raise InputError(place, "this is JSON, but not GeoJSON", REMEDY)
    _write_features(target, _without_truth_among_numbers(features or []))
    if not declared:
        return None
    named = declared[-1].get("properties")
    if isinstance(named, dict) and (name := named.get("name") or named.get("code")):
        return str(name)
    remedy = "Export it with an EPSG code, or in longitude and latitude"
    refuse_address(place, "its reference system is a link", remedy)


def _without_truth_among_numbers(features: list[Any]) -> list[Any]:
    """GDAL would read ``false`` as 0 in a field whose other values are numbers."""
    rows = [f["properties"] for f in features if isinstance(f, dict) and f.get("properties")]
    cells = [(row, *cell) for row in rows if isinstance(row, dict) for cell in row.items()]
    numeric = {name for _, name, value in cells if type(value) in (int, float)}
    for row, name, value in cells:
        if isinstance(value, bool) and name in numeric:
            row[name] = str(value).lower()
    return features
