"""How a case spells out a table whose headers, units or numbers are not plain."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from hanford_pickle.inputs.gis.map_keys import LayerKeys


def _only_false(value: bool) -> bool:
    if value:
        raise ValueError("true names no column")
    return value


Off = Annotated[bool, AfterValidator(_only_false)]  # Literal[False] would swallow sd = 0.
_COLUMN = "a column's header, or its number counted from 1"
Column = Annotated[str | int | None, Field(description=_COLUMN)]
SpareColumn = Annotated[str | int | Off | None, Field(description=f"{_COLUMN}, or false")]
Factor = Annotated[float, Field(gt=0, lt=1e20)]


class TableSpec(LayerKeys):
    """The keys of ``heads = { file = "wells.xlsx", ... }``; docs/case-file.md explains them."""

    file: Any = Field(description='the table\'s file, as in { file = "wells.csv", x = "East" }')
    sheet: str | int | None = Field(
        default=None, description="a sheet's name, or its number from 1"
    )
    hidden: bool | None = None
    x: SpareColumn = None
    y: SpareColumn = None
    value: Column = None
    depth: Column = None
    level: Column = None
    pressure: Column = None
    barometer: Any = None
    static: float | None = None
    datum: str | int | Off | None = Field(
        default=None, description=f"{_COLUMN}, a raster, or false"
    )
    head: SpareColumn = None
    inflow: SpareColumn = None
    conductance: Column = None
    flow: SpareColumn = None
    gain: SpareColumn = None
    bottom: SpareColumn = None
    max_rate: SpareColumn = None
    date: SpareColumn = None
    name: SpareColumn = None
    cell: SpareColumn = None
    kind: SpareColumn = None
    part: SpareColumn = None
    qualifier: SpareColumn = None
    well: Column = None
    test: SpareColumn = None
    time: Column = None
    start: Column = None
    end: SpareColumn = None
    radius: SpareColumn = None
    casing_radius: SpareColumn = None
    in_layer: str | int | Off | list[str | int] | None = Field(
        default=None, description="a column's header, a layer's name or number, or false"
    )
    screen_top: SpareColumn = None
    screen_bottom: SpareColumn = None
    screen_radius: SpareColumn = None
    sd: str | Annotated[float, Field(ge=0)] | Off | None = Field(
        default=None,
        description="a column's header, one number of 0 or more for all rows, or false",
    )
    scale: Annotated[float, Field(gt=-1e20, lt=1e20)] = 1.0
    xy_scale: Factor = 1.0
    conductance_scale: Factor = 1.0
    time_scale: Factor = 1.0
    screen_scale: Factor = 1.0
    time_zone: str | None = None
    log: Literal["ln", "log10", "none"] | None = None
    clip: bool = False
    repeats: Literal["add"] | None = None
    decimal: Literal[".", ","] | None = None
    nodata: list[str | float] | str | float | None = Field(
        default=None, description='the marks for no data, as in [9999, "dry"]'
    )

    @property
    def marks(self) -> list[str | float]:
        """What ``nodata`` lists."""
        if self.nodata is None:
            return []
        return self.nodata if isinstance(self.nodata, list) else [self.nodata]
