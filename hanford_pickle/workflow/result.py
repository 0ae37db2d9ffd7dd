"""The result that users hold: its data, with the ways to save, draw and load it."""

from pathlib import Path
from typing import Any, Self

from hanford_pickle.errors import InputError
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.progress import Progress
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.files import read_result, replace_report, save_result
from hanford_pickle.runtime.agreement import require_agreement


class Result(ResultData):
    """The outcome of an estimate or a flow solve. `ResultData` lists its attributes."""

    input_mesh: Mesh | None = None  # The case's, before any refinement. It is not saved.

    def save(
        self,
        directory: str | Path,
        *,
        overwrite: bool = False,
        report: bool = True,
        progress: Progress | None = None,
    ) -> None:
        """Write the result files, all or none, and then the report. Collective.

        Args:
            directory: The folder, which is made if need be and may hold other files.
            overwrite: Replace the result that is already there.
            report: Also draw ``report.html`` and its pictures.
            progress: Times the stages ``write`` and ``report``; its timings become the
                summary's ``seconds``.

        Raises:
            InputError: The folder cannot take the result.
            OSError: Writing failed, on a full disk for example.
        """
        require_agreement(self.comm, directory=Path(directory), overwrite=overwrite, report=report)
        save_result(self, Path(directory), overwrite, _draw if report else None, progress)

    def in_layer(self, layer: str | int) -> Self:
        one = super().in_layer(layer)
        if one.input_mesh is not None and len(one.input_mesh) * 4**one.refine != len(one.mesh):
            one.input_mesh = None
        return one

    def to_dolfinx(self, mesh: Any = None) -> dict[str, Any]:
        """Every field as a DG0 function, with its ghost values set. Collective.

        Args:
            mesh: A DOLFINx mesh or ``MeshData`` with the result's cells, in any order and
                partition. On the mesh before ``refine``, the values are those of `coarsen`.
                By default it is the DOLFINx mesh that the case was given, or else a new one.

        Raises:
            InputError: ``mesh`` has other cells, or the result has several layers.
        """
        if self.layers:
            cause = "the result has several layers, and a function has one value for each place"
            raise InputError("to_dolfinx", cause, "Take one, as in result.in_layer(1).to_dolfinx()")
        from hanford_pickle.inputs.meshes.partitioned import GATHERED_FROM
        from hanford_pickle.workflow.dolfinx_functions import create_functions

        given = GATHERED_FROM.get(self.input_mesh or self.mesh) if mesh is None else mesh
        return create_functions(self, given)


def load_result(directory: str | Path) -> Result:
    """Read a saved result, exactly as it was. Needs neither MPI nor the solver stack.

    Raises:
        InputError: There is no result, a file is damaged, or a newer version wrote it.
    """
    return Result(**vars(read_result(directory)))


def write_report(directory: str | Path) -> Path:
    """Draw the report of a saved result, in place of any earlier one, and return its path."""
    return replace_report(Path(directory), _draw)


def _draw(result: ResultData, folder: Path) -> None:
    from hanford_pickle.report.cells import Renderer

    with Renderer() as renderer:  # It starts while Matplotlib does, which is slow to import.
        from hanford_pickle.report.page import write_page

        write_page(result, folder, renderer)
