"""Open a mesh file with the reader of its format, which may neither print nor fail obscurely."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from warnings import catch_warnings, simplefilter

import meshio

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.formats import SAVE_AGAIN, identify, note_dropped_groups
from hanford_pickle.inputs.meshes.gmsh import read_gmsh
from hanford_pickle.inputs.meshes.sms import read_2dm
from hanford_pickle.inputs.meshes.truncated import read_to_the_end
from hanford_pickle.inputs.meshes.vtk import read_vtk
from hanford_pickle.inputs.meshes.xdmf import read_xdmf


def read_file(path: Path, notes: list[str]) -> meshio.Mesh:
    """Read a mesh of any known format. What its reader says on the way is added to ``notes``."""
    kind = identify(path, _opening(path))
    said = io.StringIO()
    try:
        with redirect_stderr(said), redirect_stdout(io.StringIO()), catch_warnings():
            simplefilter("ignore")
            mesh = _read(path, kind, notes)
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        cause = f"reading the {kind} format needs the package {error.name}"
        raise InputError(path, cause, f"{SAVE_AGAIN}, or install the package") from error
    except Exception as error:  # On a file that they do not expect, readers fail in any way.
        detail = _one_line(str(error))
        name = "Gmsh or ANSYS" if kind == "ansys" else kind
        cause = f"it cannot be read as a mesh in {name} format" + (f" ({detail})" if detail else "")
        remedy = f"Check that it is whole and of that format. If it is: {SAVE_AGAIN}"
        raise InputError(path, cause, remedy) from error
    if said.getvalue().strip():
        notes.append(f"the reader reports: {_one_line(said.getvalue())}")
    note_dropped_groups(path, kind, notes)
    return mesh


def _opening(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            opening = file.read(4096)
    except FileNotFoundError:
        raise InputError(path, "there is no such mesh file", "Check the path") from None
    except OSError as error:
        cause = f"it cannot be opened ({error.strerror})"
        raise InputError(path, cause, "Give the path of a mesh file that you may read") from None
    if not opening:
        raise InputError(path, "the mesh file is empty", SAVE_AGAIN)
    return opening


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
    return read_to_the_end(path, kind)


def _one_line(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text[:1000])
    return " ".join(printable.split())[:200].rstrip(".")
