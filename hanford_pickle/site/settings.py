"""The keys of a case that steer the estimate. ``None`` leaves a choice to the data."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

MAX_TERMS = 5_000
MAX_SAMPLES = 100_000
MAX_REALISATIONS = 10_000
MAX_RATIO = 100.0

Method = Literal["pickle", "map", "bayes", "kriging"]
Positive = Annotated[float, Field(gt=0)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
LogSd = Annotated[float, Field(ge=0, le=5)]
Terms = Annotated[int, Field(ge=1, le=MAX_TERMS)]


class Section(BaseModel):
    # A validator is built when it is first needed, since a run uses few of them.
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


class Uncertain(Section):
    """The sd of the logarithm of a factor on each kind of input.

    An input with an sd of 0 is exact. One with none is estimated only if the data call for it,
    and never if ``automatic`` is false.
    """

    recharge: LogSd | None = None
    conductance: LogSd | None = None
    pumping: LogSd | None = None
    recharge_pattern: LogSd | None = None
    barriers: LogSd | None = None
    automatic: bool = True

    @property
    def declared(self) -> dict[str, float]:
        """The inputs that are estimated in any case, with their sds."""
        return {key: sd for key, sd in self.model_dump(exclude={"automatic"}).items() if sd}


class PriorSettings(Section):
    mean: Annotated[float, Field(gt=-50, lt=50)] | None = None
    sd: Annotated[float, Field(gt=0, le=10)] | None = None
    length: Positive | None = None
    ratio: Annotated[float, Field(ge=1, le=MAX_RATIO)] | None = None
    azimuth: Annotated[float, Field(ge=-360, le=360)] | None = None
    terms: Terms | None = None
    rtol: Fraction | None = None


class PickleSettings(Section):
    regularizer: Literal["l2", "h1"] = "l2"
    alpha: Positive | None = None
    beta: Positive | None = None
    head_terms: Terms | None = None
    head_rtol: Fraction | None = None
    head_model: Literal["ensemble", "linear"] | None = None
    samples: Annotated[int, Field(ge=2, le=MAX_SAMPLES)] = 5000
    finish: bool | None = None

    @property
    def finishes(self) -> bool:
        """Whether PICKLE goes on through the exact flow: not with the paper's two weights."""
        return not (self.alpha and self.beta) if self.finish is None else self.finish


class MapSettings(Section):
    gamma: Positive | None = None


class SolverSettings(Section):
    eigensolver: Literal["reduced", "krylov-schur"] = "reduced"
    max_iterations: Annotated[int, Field(ge=1)] = 200
    levels: Literal[1, 2] | None = None
    ranks_per_solve: Annotated[int, Field(ge=1)] = 1
    max_flux_error: Positive = 0.2


class Settings(Section):
    method: Method = "pickle"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    realisations: Annotated[int, Field(ge=0, le=MAX_REALISATIONS)] = 0
    prior: PriorSettings = PriorSettings()
    pickle: PickleSettings = PickleSettings()
    map: MapSettings = MapSettings()
    solver: SolverSettings = SolverSettings()
