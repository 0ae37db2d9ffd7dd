"""Open a mesh file with meshio, without its printing or its calls to ``sys.exit``."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from warnings import catch_warnings, simplefilter

import meshio

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.gmsh import is_gmsh, read_gmsh
from hanford_pickle.inputs.meshes.truncated import read_to_the_end
from hanford_pickle.inputs.meshes.xdmf import read_xdmf

SAVE_AGAIN = "Save the mesh again as Gmsh (.msh), VTU, VTK or XDMF"


def read_file(path: Path, notes: list[str]) -> meshio.Mesh:
    """Read any format that meshio knows. What it says on the way is added to ``notes``."""
    _check_file(path)
    said, declined = io.StringIO(), io.StringIO()
    try:
        with redirect_stderr(said), redirect_stdout(declined), catch_warnings():
            simplefilter("ignore")
            mesh = _read(path, notes)
    except InputError:
        raise
    except ImportError as error:
        cause = f"reading this format needs the package {error.name}"
        raise InputError(path, cause, f"{SAVE_AGAIN}, or install the package") from error
    except (Exception, SystemExit) as error:  # On a damaged file, meshio fails in any way.
        detail = _one_line(declined.getvalue() if isinstance(error, SystemExit) else str(error))
        cause = "it cannot be read as a mesh" + (f" ({detail})" if detail else "")
        remedy = f"It may be damaged, cut short or of another kind. {SAVE_AGAIN}"
        raise InputError(path, cause, remedy) from error
    # meshio only warns when it leaves cells out. Losing runs of points (2) or lines (4) is safe.
    if lost := set(re.findall(r"cannot handle \(type (\d+)", said.getvalue())) - {"2", "4"}:
        cause = f"it has cells of VTK type {min(lost)}, which cannot be read"
        raise InputError(path, cause, "Convert them to triangles or quadrilaterals")
    if said.getvalue().strip():
        notes.append(f"the reader reports: {_one_line(said.getvalue())}")
    return mesh


def _check_file(path: Path) -> None:
    try:
        with path.open("rb") as file:
            is_empty = not file.read(1)
    except FileNotFoundError:
        raise InputError(path, "there is no such mesh file", "Check the path") from None
    except OSError as error:
        cause = f"it cannot be opened ({error.strerror})"
        raise InputError(path, cause, "Give the path of a mesh file that you may read") from None
    if is_empty:
        raise InputError(path, "the mesh file is empty", SAVE_AGAIN)


def _read(path: Path, notes: list[str]) -> meshio.Mesh:
    if is_gmsh(path):
        return read_gmsh(path, notes)
    match path.suffix.lower():
        case ".xdmf" | ".xmf":
            return read_xdmf(path)
        case ".geo":
            remedy = f"Run `gmsh -2 {path.name}` and give the .msh file"
            raise InputError(path, "this is a Gmsh script, not a mesh", remedy)
        case ".node" | ".ele":
            raise InputError(path, "TetGen and Triangle files are not read", SAVE_AGAIN)
        case ".h5" if path.with_suffix(".xdmf").exists():
            remedy = f"Give {path.with_suffix('.xdmf').name} instead"
            raise InputError(path, "this is the data file of an XDMF mesh", remedy)
        case ".vtu" if path.read_bytes().count(b"<Piece ") > 1:  # meshio keeps only the last.
            raise InputError(path, "the mesh is stored in pieces", "Merge them and save one grid")
    return read_to_the_end(path)


def _one_line(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text[:1000])
    return " ".join(printable.split())[:200].rstrip(".")
