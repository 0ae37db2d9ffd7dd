"""A case: everything that the user states about a site, read and checked."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hanford_pickle.arrays import Floats
from hanford_pickle.inputs import wells
from hanford_pickle.inputs.boundaries import check_head_is_fixed, read_boundary
from hanford_pickle.inputs.fields import read_field, read_given_field, read_recharge
from hanford_pickle.inputs.keys import check_keys, override, parse_override, read_keys
from hanford_pickle.inputs.meshes.source import read_case_mesh
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.site.mesh import Mesh
from hanford_pickle.site.model import Site
from hanford_pickle.site.refine import refine_site
from hanford_pickle.site.settings import Settings

__all__ = ["Case", "load_case", "parse_override", "read_log_transmissivity"]

# Key of the case: field of the site, and its reader.
_POINT_TABLES = {
    "heads": ("heads", wells.read_heads),
    "transmissivities": ("tests", wells.read_tests),
    "pumping": ("pumping", wells.read_pumping),
    "leakage": ("leakage", wells.read_leakage),
    "fixed_heads": ("fixed_heads", wells.read_fixed_heads),
}


class Case:
    """A site and the settings for estimating it.

    Args:
        **keys: The keys of a case file, with paths relative to the working directory. ``mesh``
            may also be a ``meshio.Mesh`` or ``(points, cells)``, a table a mapping of column
            names to arrays, and an input with one value a cell an array.

    Attributes:
        site: The mesh that is solved, after any refinement, with its boundary and wells.
        settings: The keys that steer the estimate.
        reference: A known ln T on ``site.mesh``, used only to report errors.
        refine: How many times the cells of ``input_mesh`` were split in four.
        input_mesh: The mesh as it was given.
        warnings: What was left out or assumed.
        readings: Which column of which table was read as what.
        source: The case file, for messages.

    Raises:
        InputError: If anything given cannot be used.
    """

    site: Site
    settings: Settings
    reference: Floats | None
    refine: int
    input_mesh: Mesh
    warnings: list[str]
    readings: list[str]
    source: str

    def __init__(self, **keys: Any) -> None:
        self._read(keys, Origin())

    def __repr__(self) -> str:
        site = self.site
        return f"<Case: {len(site.mesh)} cells, {len(site.heads)} heads, {len(site.tests)} tests>"

    def _read(self, given: Mapping[str, Any], origin: Origin) -> None:
        keys, entries = check_keys(given, origin)
        mesh = read_case_mesh(keys, origin)
        points: dict[str, Any] = {
            name: read(getattr(keys, key), mesh, origin)
            for key, (name, read) in _POINT_TABLES.items()
            if getattr(keys, key) is not None
        }
        site = Site(mesh, read_boundary(entries, mesh, origin), **points)
        check_head_is_fixed(site, origin)
        if keys.refine:
            site = refine_site(site, keys.refine)
        if keys.recharge is not None:
            site = replace(site, recharge=read_recharge(keys.recharge, mesh, site.mesh, origin))
        self.reference = None
        if keys.reference is not None:
            self.reference = read_field(keys.reference, "reference", mesh, site.mesh, origin)
        self.site, self.input_mesh, self.refine = site, mesh, keys.refine
        self.settings = keys.settings
        self.source, self.warnings, self.readings = origin.name, origin.warnings, origin.readings


def load_case(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file and all that it names.

    Args:
        path: The case file, or a folder that holds a ``case.toml``.
        overrides: Values to use instead of the file's, under dotted keys such as
            ``"pickle.samples"`` or ``"boundary.0.head"``. ``"auto"`` or ``None`` removes a key.

    Raises:
        InputError: If anything given cannot be used.
    """
    file = Path(path)
    if os.path.isdir(file):  # noqa: PTH112 (never raises)
        file /= "case.toml"
    origin = Origin(str(file), file.parent)
    keys = read_keys(file)
    for key, value in (overrides or {}).items():
        override(keys, key, value, origin)
    case = Case.__new__(Case)
    case._read(keys, origin)
    return case


def read_log_transmissivity(case: Case, source: Any) -> Floats:
    """ln T in every cell of ``case.site.mesh``. Any warnings are added to the case's own."""
    return read_given_field(source, case.input_mesh, case.site.mesh, case.warnings)
