"""``[[survey]]``: the same aquifer at another time, read by the readers of the top."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

from hanford_pickle.errors import InputError
from hanford_pickle.inputs import head_dependent
from hanford_pickle.inputs.fields import read_values
from hanford_pickle.inputs.lists import list_entries
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.plausibility import check_levels
from hanford_pickle.inputs.schema import BoundaryKeys, SurveyKeys
from hanford_pickle.inputs.stresses import POINT_TABLES, read_tables, refine_and_add_layers
from hanford_pickle.inputs.survey_boundaries import change_boundary
from hanford_pickle.inputs.tables import roles
from hanford_pickle.inputs.wells import MAX_OBSERVATIONS
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.site import Gauges, Site, Survey

MAX_SURVEYS = 500  # Each has its own heads in memory, and a column in the results.


@dataclass
class _SurveyOrigin(Origin):
    prefix: str = ""

    def at(self, key: str) -> str:
        return super().at(self.prefix + key)


@dataclass(frozen=True, eq=False)
class Top:
    """What a survey takes from the top of the case.

    Attributes:
        as_given: The mesh and the boundary before any refinement.
        meshes: The mesh after each refinement.
    """

    site: Site
    as_given: Site
    entries: Sequence[BoundaryKeys]
    meshes: list[Mesh]


@contextmanager
def naming_survey(name: str) -> Iterator[None]:
    """Say in which survey a fault lies."""
    try:
        yield
    except InputError as error:
        cause = f'in survey "{name}", {error.cause}' if name else error.cause
        raise InputError(error.place, cause, error.remedy) from None


def read_surveys(given: Sequence[SurveyKeys], top: Top, origin: Origin) -> tuple[Survey, ...]:
    _check_names(given, origin)
    surveys = []
    for number, keys in enumerate(given):
        own = _SurveyOrigin(**vars(origin), prefix=f"survey.{number}.")
        own.site_checks, own.levels = [], {}  # They are of this survey's tables.
        first_reading = len(origin.readings)
        surveys.append(_read_survey(keys, top, own))
        origin.readings[first_reading:] = [own.prefix + r for r in origin.readings[first_reading:]]
    if (count := len(top.site.heads) + sum(len(one.heads) for one in surveys)) > MAX_OBSERVATIONS:
        raise InputError(
            origin.at("survey"),
            f"{count:,} heads in all surveys are more than the limit of {MAX_OBSERVATIONS:,}",
            "Keep the surveys that differ most, or make one of those that are alike",
        )
    return tuple(surveys)


def _check_names(given: Sequence[SurveyKeys], origin: Origin) -> None:
    if len(given) > MAX_SURVEYS:
        cause = f"{len(given):,} surveys are more than the limit of {MAX_SURVEYS}"
        raise InputError(origin.at("survey"), cause, "Keep those that differ most")
    names = [str(keys.name).strip().casefold() for keys in given]
    for number, name in enumerate(names):
        place, remedy = origin.at(f"survey.{number}.name"), "Give each survey a name of its own"
        if not name:
            raise InputError(place, "the name is empty, which stands for the top", remedy)
        if (first := names.index(name)) < number:
            raise InputError(place, f'survey.{first} is called "{given[number].name}" too', remedy)


def _read_survey(keys: SurveyKeys, top: Top, origin: _SurveyOrigin) -> Survey:
    mesh, name = top.as_given.mesh, str(keys.name).strip()
    boundary = change_boundary(top.as_given.boundary, top.entries, keys.boundary, mesh, origin)
    read = Site(mesh, boundary, **read_tables(keys, mesh, origin))
    read = refine_and_add_layers(read, keys, top.meshes, origin)
    own: dict[str, Any] = {"boundary": read.boundary, "heads": read.heads, "flows": Gauges()}
    own |= {key: getattr(read, key) for key in POINT_TABLES if getattr(keys, key) is not None}
    if keys.recharge is not None:
        own["recharge"] = read_values(keys.recharge, roles.RECHARGE, mesh, top.site.mesh, origin)
    site, flows = replace(top.site, **own), list_entries(keys.flows, "flows", origin)
    site = replace(site, flows=head_dependent.read_flows(flows, site, origin))
    if not len(site.heads) + len(site.flows):
        raise InputError(
            origin.at("heads"),
            f'survey "{name}" has no observations',
            "Give it heads or flows of its own. To simulate other stresses, use solve --estimate",
        )
    for check in origin.site_checks:
        check(site)
    check_levels(site, origin)
    return Survey(name, *(getattr(site, field.name) for field in fields(Survey)[1:]))
