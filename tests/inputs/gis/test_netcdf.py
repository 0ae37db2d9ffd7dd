"""A netCDF file is read by the CF conventions, and nothing but that file is opened."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.inputs.gis.files import CORNER, UNITS, UTM, pyproj, site
from tests.inputs.gis.formats import netcdf
from tests.site.sites import refusal

netCDF4 = pytest.importorskip("netCDF4")

X, Y = CORNER[0] + 50 + 100 * np.arange(10), CORNER[1] + 50 + 100 * np.arange(6)
AXES, ONES = {"y": Y, "x": X}, np.ones((6, 10))
BOTH_KINDS = pytest.mark.parametrize("name", ["r.nc", "r.nc4"])


@BOTH_KINDS
def test_a_packed_variable_among_others(name):
    values = np.add.outer(np.arange(10), 10 * np.arange(6)).astype("int16")[None]
    values[0, 3, 2] = 77
    packed = {"scale_factor": 0.5, "add_offset": -40.0, "_FillValue": np.int16(77)}
    axes = {"time": [0.0], "x": X, "y": Y}
    path = netcdf(name, axes, UTM, bottom=(values, packed), other=(values * 0.0, {}))
    wanted = np.where(np.arange(60) == 23, -7, np.arange(60) / 2 - 40)
    np.testing.assert_allclose(site(bottom={"file": path, "fill": -7}).site.bottom, wanted)
    assert 'variable = "bottom"' in refusal(site, recharge=path)
    assert not np.any(site(recharge={"file": path, "variable": "other"}).site.recharge)


@BOTH_KINDS
def test_a_time_step_and_its_unit(name):
    months = np.array([30.4375, 60.875])[:, None, None] * ONES
    path = netcdf(name, {"time": [0.0, 1], **AXES}, UTM, r=(months, {"units": "mm/month"}))
    assert "mean of the maps along time" in refusal(site, recharge=path)
    case = site(recharge={"file": path, "band": 2}, units=UNITS)
    assert case.site.recharge == pytest.approx(0.002)


@pytest.mark.parametrize(
    ("kind", "odd", "about", "keys", "meant"),
    [
        ("i1", 200, {"valid_range": np.int16([0, 255])}, {}, 200),
        ("i1", 200, {"_Unsigned": "true"}, {}, 200),
        ("i1", 253, {"_Unsigned": "true", "valid_range": np.int8([0, -56])}, {}, 0),
        ("i1", 255, {"_Unsigned": "true", "_FillValue": np.int8(-1)}, {}, 0),
        ("i1", -56, {}, {}, -56),
        ("i2", -32768, {}, {}, 0),
        ("i2", 7, {}, {"nodata": 7}, 0),
        ("i2", 8, {"missing_value": np.int16([7, 8])}, {}, 0),
        ("f4", -88.8, {"missing_value": np.float64(-88.8)}, {}, 0),
        ("f4", 150, {"valid_max": np.float64(120.1)}, {}, 0),
    ],
)
def test_marks_and_limits_apply_to_the_stored_numbers(kind, odd, about, keys, meant):
    values = 100 * ONES
    values[0, 0] = odd
    stored = (values if kind == "f4" else values.astype(int)).astype(kind)
    path = netcdf("r.nc", AXES, UTM, r=(stored, about | {"scale_factor": 1e-5}))
    recharge = site(recharge={"file": path, "fill": 0, **keys}).site.recharge
    assert recharge == pytest.approx([meant * 1e-5] + [1e-3] * 59)


@pytest.mark.parametrize(("unit", "size"), [("m", 1), ("km", 1000)])
@pytest.mark.parametrize("mapping", ["utm", "wgs: lat lon utm: x y", "utm: x y wgs: lat lon"])
def test_the_grid_mapping_is_that_of_the_axes_and_has_their_unit(unit, size, mapping):
    about = pyproj.CRS(UTM).to_cf() | {"false_easting": 500_000 / size}
    del about["crs_wkt"]
    with netCDF4.Dataset("r.nc", "w") as file:
        for name, values in AXES.items():
            file.createDimension(name, len(values))
            file.createVariable(name, float, name)[:] = values / size
            file[name].units = unit
        file.createVariable("wgs", int).grid_mapping_name = "latitude_longitude"
        file.createVariable("utm", int).setncatts(about)
        file.createVariable("r", float, ("y", "x"))[:] = np.arange(60).reshape(6, 10)
        file["r"].grid_mapping = mapping
    assert site(recharge="r.nc").site.recharge == pytest.approx(np.arange(60), abs=1e-4)


@BOTH_KINDS
def test_an_uneven_or_a_damaged_file_is_refused(name):
    path = netcdf(name, {"y": Y, "x": X + np.arange(10) ** 3}, UTM, r=(ONES, {}))
    assert "not evenly spaced" in refusal(site, recharge=path)
    whole = Path(netcdf(name, AXES, UTM, r=(ONES, {}))).read_bytes()
    for length in (300, -100):
        Path(path).write_bytes(whole[:length])
        assert "cannot be read as a netCDF" in refusal(site, recharge=path)


@pytest.mark.parametrize("name", ["r", "group/r"])
@pytest.mark.parametrize("how", ["stored", "linked", "virtual"])
def test_a_file_that_points_to_another_is_refused(name, how):
    other = netcdf("other.nc4", AXES, r=(ONES, {}))
    with h5py.File(netcdf("r.nc4", AXES, UTM, recharge=(ONES, {})), "a") as file:
        if how == "stored":
            file.create_dataset(name, (6, 10), "f8", external=[(other, 0, 480)])
        elif how == "linked":
            file[name] = h5py.ExternalLink(other, "r")
        else:
            layout = h5py.VirtualLayout((6, 10), "f8")
            layout[:] = h5py.VirtualSource(other, "r", (6, 10))
            file.create_virtual_dataset(name, layout)
    assert "other files" in refusal(site, recharge="r.nc4")
