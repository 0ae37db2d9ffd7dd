"""Tells a mesh file's format, and opens it with a reader that may not print, hang or exit."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any
from warnings import catch_warnings, simplefilter

import meshio
from meshio._helpers import reader_map

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.gmsh import read_gmsh
from hanford_pickle.inputs.meshes.sms import read_2dm
from hanford_pickle.inputs.meshes.vtk import SUFFIXES, read_vtk
from hanford_pickle.inputs.meshes.xdmf import read_xdmf
from hanford_pickle.inputs.rules import one_line, reading_as
from hanford_pickle.inputs.text import read_bytes

SAVE_AGAIN = "Save the mesh as Gmsh (.msh), VTU, VTK, XDMF or .2dm"
_BY_GMSH = "Open it in Gmsh, mesh it in 2D if need be, and save it as .msh"
_BY_QGIS = "Open it in QGIS as a mesh layer, make a new mesh layer from it, and save that as .2dm"
_BY_PARAVIEW = "Open it in ParaView, apply Merge Blocks if need be, and save it as .vtu"

# How files open. This outranks the suffix, which several programs may share.
_OPENINGS = {
    "gmsh": rb"\$MeshFormat|\A\s*\$Comments",
    "vtk": rb"\A# vtk|<VTKFile[^>]*\stype=.P?(Unstructured|Poly|Image|Rectilinear|Structured)",
    "2dm": rb"(?i)\A\W*MESH2D",
    ".3dm": rb"\A\W*MESH3D",
    ".msh1": rb"\A\s*\$NOD\s",
    ".feflow": rb"\A\W*PROBLEM:",
    ".lfs": rb"\Aversion https://git-lfs",
}
# The same, where only the opening tells two owners of a suffix apart.
_RIVALS = {
    ".inp": ("avsucd", rb"\A(#.*\n)*\s*(\d+[ \t]+){4}\d+\s"),
    ".mesh": (".dfsu", rb"\A\s*\d+\s+\S"),
}
_SUFFIXES = dict.fromkeys([".vtk", ".vtkhdf", *SUFFIXES], "vtk") | {".2dm": "2dm"}

# Suffixes: what such a file is, and how to get a mesh from it.
_UNREAD = {
    ".geo": ("a Gmsh script", "Run `gmsh -2 {name}` and give the .msh file"),
    ".msh1": ("a Gmsh file of format 1", _BY_GMSH),
    ".unv": ("an I-deas universal file", _BY_GMSH),
    ".step .stp .iges .igs .brep": ("a CAD model", _BY_GMSH),
    ".dxf .dwg .svg": ("a drawing", "Mesh its outline in Gmsh, and give the .msh file"),
    ".feflow .dac .smh": ("a FEFLOW file", "Export one slice from FEFLOW as .vtu"),
    ".3dm": ("a GMS volume mesh or a Rhino model", "Save a 2D mesh of it as .2dm"),
    ".nam .dis .disv .disu .grb .gsf": (
        "part of a MODFLOW model",
        "Run `hanford-pickle import-modflow` on the folder of a MODFLOW 6 model",
    ),
    ".node .ele .poly": (
        "a Triangle or TetGen file",
        "In Python, pass its nodes and triangles as mesh=(points, cells), counted from 0",
    ),
    ".slf .sel .ser": ("a Selafin (TELEMAC) file", _BY_QGIS),
    ".dfsu": ("a MIKE mesh", "Save its nodes and elements as .2dm, with SMS or mikeio"),
    ".14 .gr3": ("an ADCIRC or SCHISM grid", "Open it in SMS and save it as .2dm"),
    ".nc .hdf .sww": ("a NetCDF or HDF file, such as UGRID or HEC-RAS", _BY_QGIS),
    ".mph .mphtxt .mphbin": ("a COMSOL file", "Export the mesh from COMSOL as NASTRAN (.nas)"),
    ".pvd .vtm .vtmb .vtpc .vthb": ("a VTK collection of data sets", _BY_PARAVIEW),
    ".bp .plt .case .foam": ("an ADIOS, Tecplot, EnSight or OpenFOAM file", _BY_PARAVIEW),
    ".shp .shx .dbf .gpkg .geojson .kml .kmz": (
        "a GIS layer, such as a shapefile",
        "Mesh the aquifer's outline in Gmsh or QGIS, and give the .msh or .2dm file",
    ),
    ".tif .tiff .asc .grd": ("a raster", "Mesh the aquifer in Gmsh or QGIS, and give that file"),
    ".csv .xlsx .xls": ("a table", "Give a mesh file; in Python also (points, cells)"),
    ".zip .gz .7z .tar": ("an archive", "Unpack it, and give the mesh file"),
    ".lfs": ("a Git LFS pointer", "Run `git lfs pull` to get the file that it stands for"),
}

# Format: the sign of groups that its reader passes over, and what the format calls them.
_DROPPED = {
    "exodus": (rb"side_ss\d", "Exodus side sets"),
    "abaqus": (rb"(?im)^\*SURFACE\s*,", "Abaqus surfaces"),
    "mdpa": (rb"Begin (SubModelPart|Conditions)", "Kratos conditions and sub-model parts"),
    "dolfin-xml": (rb"<mesh_value_collection", "DOLFIN markers"),
    "nastran": (rb"(?m)^SET[13]\b", "Nastran sets"),
    "obj": (rb"(?m)^l\s", "OBJ lines"),
    "xdmf": (rb"<Set\s", "XDMF sets"),
}
# meshio's readers of these formats never return from a file that is cut short.
_ENDLESS = ("ansys", "mdpa", "tecplot", "wkt")
_READS_AT_END = 100


def read_file(path: Path, notes: list[str]) -> meshio.Mesh:
    """Read a mesh of any known format. What its reader says on the way is added to ``notes``."""
    if not (opening := read_bytes(path, 4096)):
        raise InputError(path, "the mesh file is empty", SAVE_AGAIN)
    kind = _identify(path, opening)
    said = io.StringIO()
    name = "Gmsh or ANSYS" if kind == "ansys" else kind
    try:
        with (
            reading_as(f"a mesh in {name} format", path, Exception),  # Readers fail in any way.
            redirect_stderr(said),
            redirect_stdout(io.StringIO()),
            catch_warnings(),
        ):
            simplefilter("ignore")
            mesh = _read(path, kind, notes)
    except ImportError as error:
        cause = f"reading the {kind} format needs the package {error.name}"
        raise InputError(path, cause, f"{SAVE_AGAIN}, or install the package") from error
    if said.getvalue().strip():
        notes.append(f"the reader reports: {one_line(said.getvalue())}")
    _note_dropped_groups(path, kind, notes)
    return mesh


def _read(path: Path, kind: str, notes: list[str]) -> meshio.Mesh:
    match kind:
        case "gmsh":
            return read_gmsh(path, notes)
        case "2dm":
            return read_2dm(path, notes)
        case "vtk":
            return read_vtk(path)
        case "xdmf":
            return read_xdmf(path)
    return _read_to_the_end(path, kind)


def _identify(path: Path, opening: bytes) -> str:
    """The format's name: ``"gmsh"``, ``"vtk"``, ``"2dm"`` or one of meshio's.

    Raises:
        InputError: It is not a format that is read.
    """
    suffix = path.suffix.lower()
    signs = [*_OPENINGS.items(), *([_RIVALS[suffix]] if suffix in _RIVALS else [])]
    known = meshio.extension_to_filetypes
    by_meshio = known.get("".join(path.suffixes[-2:]).lower()) or known.get(suffix)
    kind = next((kind for kind, sign in signs if re.search(sign, opening)), None)
    if kind is None and by_meshio and by_meshio[0] not in ("tetgen", "svg"):
        kind = by_meshio[0]
    kind = kind or suffix
    if kind == "vtu" or kind in _SUFFIXES:
        return _SUFFIXES.get(kind, "vtk")
    if kind and not kind.startswith("."):
        return kind
    files = f"{suffix} files" if suffix else "files with no suffix"
    cause, remedy = f"{files} are not a mesh format that is read", SAVE_AGAIN
    if suffix == ".h5" and (main := path.with_suffix(".xdmf")).exists():
        cause, remedy = "this is the data file of an XDMF mesh", f"Give {main.name} instead"
    for suffixes, (name, way) in _UNREAD.items():
        if kind in suffixes.split():
            cause = f"this is {name}, which is not read as a mesh"
            remedy = way.format(name=path.name)
    raise InputError(path, cause, remedy)


def _note_dropped_groups(path: Path, kind: str, notes: list[str]) -> None:
    if kind in _DROPPED and re.search(_DROPPED[kind][0], path.read_bytes()):
        notes.append(
            f"its {_DROPPED[kind][1]} are not read, so they cannot name a boundary. Set "
            "boundaries by `line` or `file`, or save the mesh from Gmsh with physical curves."
        )


class _EndingFile(io.FileIO):
    """A file that objects when its reader goes on asking for more at the end."""

    reads_at_end = 0

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self.reads_at_end = 0 if count else self.reads_at_end + 1
        if self.reads_at_end > _READS_AT_END:
            raise EOFError("it ends too soon")
        return count


def _read_to_the_end(path: Path, kind: str) -> meshio.Mesh:
    """Like ``meshio.read``, but a file that is cut short is an error, and no error exits."""
    read = reader_map[kind]
    if kind not in _ENDLESS:
        return read(str(path))
    if kind == "wkt" and (content := path.read_bytes()).count(b"(") != content.count(b")"):
        raise EOFError("it ends too soon")
    with io.BufferedReader(_EndingFile(path)) as file:
        return read(io.TextIOWrapper(file) if kind in ("tecplot", "wkt") else file)
