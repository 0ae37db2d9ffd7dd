"""Tells GIS files by their content: those that are read, and those that are only named."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.rules import reading_as
from hanford_pickle.inputs.text import decode, read_bytes

REMEDY = "Save a layer as a shapefile, GeoPackage, GeoJSON or KML, and a raster as a GeoTIFF"


class Format(NamedTuple):
    """A kind of file.

    Attributes:
        endings: Of its name, with spaces between them.
        start: A pattern for its first bytes.
        companions: The endings of the files that say where it lies and what it holds. No others
            are read. One that begins with a star follows the whole name.
        driver: The only one with which GDAL may open a raster.
    """

    endings: str
    start: bytes = rb"(?!)"
    companions: str = ""
    driver: str = ""


_TEXT = rb"(?:\xef\xbb\xbf)?\s*"
_PLACED = ".prj *.aux.xml"
_WORLD = f"{_PLACED} .wld *w"
_LAYERS = {
    "shp": Format(".shp", rb"\x00\x00\x27\x0a", ".shx .dbf .prj .cpg"),
    "gpkg": Format(".gpkg", rb"SQLite format 3\x00"),
    "gdb": Format(".gdb"),
    "geojson": Format(".geojson", _TEXT + rb'\{\s*"'),
    "kml": Format(".kml", _TEXT + rb"<(?:\?xml|!--|kml|OGR|VRT|GDAL)"),
}
_ESRI_HEADER = rb"(?i:ncols|nrows|[xy]llc(?:orner|enter)|cellsize)[ \t]+[-+.\d]+\s"
_RASTERS = {
    "tif": Format(".tif .tiff", rb"II[*+]\x00|MM\x00[*+]", f"{_WORLD} .tfw *.msk", "GTiff"),
    "asc": Format(".asc .grd", _TEXT + rb"(?:DSAA\s|" + _ESRI_HEADER + rb")", _PLACED, "AAIGrid"),
    "grd": Format(".grd", rb"DSBB", _PLACED, "GSBG"),
    "gs7": Format(".grd", rb"DSRB", _PLACED, "GS7BG"),
    "img": Format(".img", rb"EHFA_HEADER_TAG", _PLACED, "HFA"),
    "nc": Format(".nc .nc4", rb"CDF[\x01\x02]|\x89HDF\r\n\x1a\n", ".prj"),
    "bil": Format(".bil .flt", companions=f"{_WORLD} .hdr .blw", driver="EHdr"),
    "png": Format(".png", rb"\x89PNG\r\n", f"{_WORLD} .pgw", "PNG"),
    "jpg": Format(".jpg .jpeg", rb"\xff\xd8\xff", f"{_WORLD} .jgw", "JPEG"),
}
FORMATS = _LAYERS | _RASTERS
LAYERS, RASTERS = tuple(_LAYERS), tuple(_RASTERS)
RASTER_ENDINGS = tuple(ending for kind in _RASTERS.values() for ending in kind.endings.split())

_UNPACK = "Unpack it, and name the file that it holds"
_NOT_READ = {
    ("a drawing from CAD", REMEDY): Format(".dxf .dwg .dgn"),
    ("a MapInfo file", REMEDY): Format(".mif .mid", _TEXT + rb"(?i:!table)"),
    ("a FlatGeobuf file", REMEDY): Format(".fgb", rb"fgb\x03"),
    ("a Parquet file", REMEDY): Format(".parquet .geoparquet"),
    ("an Access database", REMEDY): Format(".mdb .accdb"),
    ("an ArcInfo grid or coverage", REMEDY): Format(".adf .e00"),
    ("a GRASS ASCII grid", REMEDY): Format("", _TEXT + rb"north: *[-\d]"),
    ("an R raster", REMEDY): Format(".gri", _TEXT + rb"\[general\]"),
    ("a SAGA grid", REMEDY): Format(".sdat .sgrd .sg-grd-z"),
    ("an IDRISI raster", REMEDY): Format(".rst .rdc"),
    ("a GRIB file", REMEDY): Format(".grib .grb .grib2 .grb2", rb"GRIB...[\x01\x02]"),
    ("an HDF4 file", REMEDY): Format(".hdf", rb"\x0e\x03\x13\x01"),
    ("a netCDF file of the kind CDF-5", REMEDY): Format("", rb"CDF\x05"),
    ("a picture", REMEDY): Format(".jp2 .sid .ecw .bmp .gif .pdf"),
    ("a raster", REMEDY): Format(".hgt .dem .dt1 .dt2 .bsq .bip .ers .gxf .zmap"),
    ("a map's project or style", "Name the file with its data"): Format(
        ".qgz .qgs .qml .lyr .lyrx .mxd .aprx .srf"
    ),
    ("only a part of a data set", "Name its main file, such as the .shp or the .tif"): Format(
        ".dbf .prj .cpg .tfw .pgw .jgw .wld .hdr .ovr .rrd .ige .gdbtable"
    ),
    ("an archive other than a zip", _UNPACK): Format(".7z .rar .tar .tgz .bz2 .xz", rb"\x1f\x8b"),
}


def gis_format(path: Path) -> str | None:
    """One of ``LAYERS`` and ``RASTERS``, for an archive that of its content; or None."""
    return next(iter(formats_in(path)), None)


def formats_in(path: Path) -> list[str]:
    """The format of a file, or those in an archive. Layers come first.

    Raises:
        InputError: It is a file from a GIS that is not read.
    """
    if found := format_of_file(path):
        return [found]
    if not is_archive(path):
        _name_if_not_read(path, [path.name], start_of(path))
        return []
    if path.suffix.lower() not in (".zip", ".kmz") and not zipfile.is_zipfile(path):
        return []  # The reader of workbooks reports the damage.
    with reading_as("an archive", path, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        if "[Content_Types].xml" in archive.namelist():  # A workbook may hold pictures.
            return []
        files = list(members(archive))
    held = set(main_files(files).values())
    if not held:
        _name_if_not_read(path, [path.name, *(file.name for file in files)], b"")
    return [name for name in FORMATS if name in held]


def format_of_file(path: Path) -> str | None:
    """The format of a file that is no archive."""
    if path.is_dir():
        return "gdb" if path.suffix.lower() == ".gdb" else None
    if path.suffix.lower() in FORMATS["bil"].endings.split():  # Bare numbers, with no signature.
        return "bil"
    start = start_of(path)
    if (found := _format_of_start(start)) or b"\0" not in start[:4]:
        return found
    with suppress(InputError):  # It may be text in UTF-16 or UTF-32.
        return _format_of_start(decode(start, path)[0].encode())
    return None


def _format_of_start(start: bytes) -> str | None:
    return next((name for name, kind in FORMATS.items() if re.match(kind.start, start)), None)


def is_archive(path: Path) -> bool:
    return not path.is_dir() and start_of(path).startswith(b"PK\x03\x04")


def start_of(path: Path) -> bytes:
    return read_bytes(path, 256)


def members(archive: zipfile.ZipFile) -> dict[PurePosixPath, str]:
    """Its files, but for the hidden ones that macOS adds."""
    names = {PurePosixPath(name.replace("\\", "/")): name for name in archive.namelist()}
    return {
        path: name
        for path, name in names.items()
        if not path.name.startswith(".") and not name.endswith(("/", "\\"))
    }


def main_files(files: list[PurePosixPath]) -> dict[PurePosixPath, str]:
    """The data sets among the files of an archive, and the format that each name suggests."""
    endings = {end: name for name, kind in FORMATS.items() for end in kind.endings.split()}
    world = (".wld", ".pgw", ".jgw", ".pngw", ".jpgw")
    placed = {file.with_suffix("") for file in files if file.suffix.lower() in world}
    found = {}
    for file in files:
        name = endings.get(file.suffix.lower())
        if file.suffix.lower() == ".gdbtable":
            found[file.parent] = "gdb"
        elif name and (name not in ("png", "jpg") or file.with_suffix("") in placed):
            found[file] = name  # Any other picture is a preview, or an icon of a KMZ.
    return found


def _name_if_not_read(path: Path, names: list[str], start: bytes) -> None:
    endings = {PurePosixPath(name).suffix.lower() for name in names}
    verb = "this is" if start else "it holds"
    for (what, remedy), kind in _NOT_READ.items():
        if endings & set(kind.endings.split()) or re.match(kind.start, start, re.DOTALL):
            raise InputError(path, f"{verb} {what}, which is not read", remedy)
    if path.suffix.lower() in RASTER_ENDINGS and re.search(rb"[\x01-\x08]", start):
        raise InputError(path, "this raster is damaged, or in a format that is not read", REMEDY)
