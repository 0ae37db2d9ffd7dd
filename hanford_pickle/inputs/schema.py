"""The keys that a case may have, and their types."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hanford_pickle.site.settings import Section, Settings, Uncertain

MAX_REFINE = 10


class BoundaryKeys(Section):
    """One ``[[boundary]]`` entry."""

    group: str | int | None = Field(None, description="the name or number of a group of the mesh")
    file: Any = None
    line: Any = None
    name: str | None = None
    head: float | Literal["unknown"] | None = Field(
        None, description='a number, without quotes or units, or "unknown"'
    )
    inflow: float | None = None
    sd: Annotated[float, Field(ge=0)] | None = None
    tolerance: Annotated[float, Field(gt=0)] | None = None


class CaseKeys(Settings):
    """The settings, and the keys that name data. Those are checked as they are read."""

    mesh: Any = Field(description='the mesh file, as in mesh = "site.msh"')
    refine: Annotated[int, Field(ge=0, le=MAX_REFINE)] = 0
    heads: Any = None
    transmissivities: Any = None
    recharge: Any = None
    pumping: Any = None
    leakage: Any = None
    drains: Any = None
    fixed_heads: Any = None
    flows: Any = None
    bottom: Any = None
    top: Any = None
    reference: Any = None
    boundary: Any = ()
    uncertain: Uncertain = Uncertain()

    @property
    def settings(self) -> Settings:
        given = self.model_fields_set & Settings.model_fields.keys()
        return Settings(**{name: getattr(self, name) for name in given})
