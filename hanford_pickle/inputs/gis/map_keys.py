"""How a case spells out a layer, a raster or an outline."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hanford_pickle.site.settings import Section

Number = Annotated[float, Field(gt=-1e20, lt=1e20)]


class LayerKeys(Section):
    """What picks features from a file, and says where they lie."""

    file: Any = Field(description='the file, as in { file = "site.gpkg", layer = "rivers" }')
    layer: str | int | None = Field(
        default=None, description="a layer's name, or its number from 1"
    )
    where: str | None = None
    crs: Any = None
    encoding: str | None = None
    day_first: bool | None = None


class RasterKeys(Section):
    file: Any = Field(description='the raster, as in { file = "land.tif", scale = 0.3048 }')
    band: Annotated[int, Field(ge=1)] | None = None
    variable: str | None = None
    crs: Any = None
    scale: Number = 1.0
    offset: Number = 0.0
    log: Literal["ln", "log10", "none"] | None = None
    nodata: list[float] | float | None = Field(None, description="numbers, as in [0, 255]")
    fill: Number | None = None


class OutlineLayerKeys(LayerKeys):
    """Each part of an outline's features counts by itself, since one may be a hole in another."""


class OutlineKeys(Section):
    """The keys of ``mesh = { outline = ... }``."""

    outline: Any = Field(description='a layer of polygons, as in { outline = "aquifer.shp" }')
    cell_size: Annotated[float, Field(gt=1e-20, lt=1e20)] | None = None
    finest: Annotated[float, Field(gt=1e-20, lt=1e20)] | None = None
    holes: bool | None = None
    layer: str | int | None = None
    where: str | None = None
