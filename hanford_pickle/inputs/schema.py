"""The keys that a case may have, and their types."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hanford_pickle.site.settings import Positive, PriorSettings, Section, Settings, Uncertain

MAX_REFINE = 10
HEADS = 'a number, without quotes or units, or "unknown", a raster, or a field of a layer'


class BoundaryKeys(Section):
    """One ``[[boundary]]`` entry."""

    group: str | int | None = Field(None, description="the name or number of a group of the mesh")
    file: Any = None
    line: Any = None
    name: str | None = None
    head: float | str | dict | None = Field(None, description=HEADS)
    inflow: float | None = None
    sd: Annotated[float, Field(ge=0)] | None = None
    tolerance: Annotated[float, Field(gt=0)] | None = None
    in_layer: Any = None


class BoundaryChange(Section):
    """One ``[[survey.boundary]]`` entry."""

    name: str | int = Field(description="the name of a [[boundary]] entry at the top")
    shift: float | None = None
    file: Any = None
    line: Any = None
    head: float | str | dict | None = Field(None, description=HEADS)
    inflow: float | None = None
    sd: Annotated[float, Field(ge=0)] | None = None


class StateKeys(Section):
    """What is observed in one steady state, and what acts on the aquifer then."""

    heads: Any = None
    recharge: Any = None
    pumping: Any = None
    leakage: Any = None
    drains: Any = None
    fixed_heads: Any = None
    flows: Any = None
    boundary: Any = ()


class SurveyKeys(StateKeys):
    """One ``[[survey]]`` entry."""

    name: str | int = Field(description='the survey\'s name, as in name = "drought"')


class PriorKeys(PriorSettings):
    """``[prior]``, with its two maps. They go to the site, and the rest to the settings."""

    zones: Any = None
    guess: Any = None


class LayerPrior(Section):
    """What a layer's ``prior`` may state in place of the case's."""

    mean: Annotated[float, Field(gt=-50, lt=50)] | None = None
    sd: Annotated[float, Field(gt=0, le=10)] | None = None
    length: Positive | None = None
    guess: Any = None


class LayerEntry(Section):
    """One ``[[layer]]`` entry."""

    name: str | int | None = Field(None, description='the layer\'s name, as in name = "upper"')
    top: Any = None
    bottom: Any = None
    confined: bool = Field(False, description="true or false, without quotes")
    extent: Any = None
    leakance: Any = None
    storativity: Any = None
    prior: LayerPrior = LayerPrior()


class TransientKeys(Section):
    """``[transient]``."""

    wells: Any = Field(description='a table of name, x and y, as in wells = "wells.csv"')
    rates: Any = None
    slugs: Any = None
    stages: Any = None
    drawdowns: Any = None
    storativity: Annotated[float, Field(gt=0, le=1)] | None = None
    resistance: Annotated[float, Field(gt=0, allow_inf_nan=True)] | Literal["none"] | None = Field(
        None, description='a time above 0, or "none" for a confined aquifer'
    )
    second_storativity: Annotated[float, Field(gt=0, allow_inf_nan=True)] | None = Field(
        None, description="a number above 0, or inf for a fixed level"
    )
    times: Any = None
    time_unit: str | None = None
    day_first: bool | None = None


class HistoryKeys(Section):
    """``[history]``."""

    heads: Any = None
    flows: Any = None
    pumping: Any = None
    recharge: Any = None
    stages: Any = None
    storativity: Annotated[float, Field(gt=0, le=1)] | None = None
    times: Any = None
    day_first: bool | None = None


class PathsKeys(Section):
    """``[paths]``."""

    porosity: Any = Field(description="the effective porosity, as in porosity = 0.25")
    thickness: Any = None
    times: Any = None
    starts: Any = None


class UnitKeys(Section):
    """``units``: those of the case's own numbers, and of all results."""

    length: str | None = None
    time: str | None = None


class CaseKeys(StateKeys, Settings):
    """The settings, and the keys that name data. Those are checked as they are read."""

    mesh: Any = Field(description='the mesh file, as in mesh = "site.msh"')
    crs: Any = None
    units: UnitKeys = UnitKeys()
    refine: Annotated[int, Field(ge=0, le=MAX_REFINE)] = 0
    transmissivities: Any = None
    layer: Any = ()
    lakes: Any = None
    barriers: Any = None
    bottom: Any = None
    top: Any = None
    land: Any = None
    seepage: Any = None
    reference: Any = None
    survey: Any = ()
    transient: TransientKeys | None = None
    history: HistoryKeys | None = None
    paths: PathsKeys | None = None
    uncertain: Uncertain = Uncertain()
    prior: PriorKeys = PriorKeys()

    @property
    def settings(self) -> Settings:
        given = _given(self, Settings)
        if "prior" in given:
            given["prior"] = PriorSettings(**_given(self.prior, PriorSettings))
        return Settings(**given)


def _given(keys: Section, model: type[Section]) -> dict[str, Any]:
    return {name: getattr(keys, name) for name in keys.model_fields_set & model.model_fields.keys()}
