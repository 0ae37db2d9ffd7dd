"""A header's words and unit decide what its column is taken for."""

import numpy as np
import pytest

from hanford_pickle.inputs.tables.headers import logarithm, unit_of
from hanford_pickle.inputs.tables.roles import CONDUCTIVITY, HEAD, RATE, TRANSMISSIVITY, Match, X, Y
from tests.site.sites import make_case, refusal

XY = {"x": [5, 35], "y": [5, 15]}
DEPTHS = (
    "DTW|D2W|DepthToWater|Water table depth|WL (mbTOC)|SWL (mbGL)|WL (m b.g.l.)|WL_ftbgs|lev_va"
    "|Water level, feet below land surface|WL from TOC|WL (m bmp)|WL dip (m)|GWL u. GOK"
)


@pytest.mark.parametrize(
    ("role", "plain", "others"),
    [
        (X, "X|x_m|X (UTM)|Easting|UTM_E|UTM X|xCoord|POINT_X|East UTM km", "index|max|x error"),
        (Y, "Y|UTM y|y [ft]|Northing (m)|UTM_N|y_coord", "year|Hydraulic_conductivity_m/d"),
        (HEAD, "h|Head_m|WL (ft)|Water Level m AOD|WaterLevel|obs_head", "head_sd|WL (ft bgs)"),
        (TRANSMISSIVITY, "T|T m²/d|T_m2_per_day|T (gpd/ft)|lnT|log10(T)", "T (°C)|T sd|time"),
        (RATE, "Q|Q (m3/d)|Pumping rate (L/s)|rate_m3d", "injection rate|date"),
        (
            HEAD,
            "RWL (mAHD)|SWL elev|Static water level (masl)|sl_lev_va",
            "h (hr)|H (%)|WL (m agl)",
        ),
        (TRANSMISSIVITY, "T (m3/d/m)|Transmissivity (m/d)", "t (min)|t_s|T (K)|T (m/d)|T [TU]"),
        (CONDUCTIVITY, "K (m s-1)|K_h|K (gpd/ft2)", "K (mg/L)|K (m2)|Conductivity (µS/cm)"),
        (RATE, "Q_ls|Q (ML/d)", "Q (m)|q (m/d)"),
        (Y, "coord_y", "N (mg/L)|Y (deg)|Y (yr)"),
    ],
)
def test_usual_headers_are_known(role, plain, others):
    assert [h for h in plain.split("|") if role.match(h) != Match.PLAIN] == []
    assert [h for h in others.split("|") if role.match(h)] == []


@pytest.mark.parametrize(
    ("headers", "size"),
    [
        ("T (m2/d)|T m²/day|T_m2_d|T [m^2 d-1]|T (m3/d/m)|T (m²·d⁻¹)|T in m2 per day", 1 / 86400),
        ("T (ft2/d)|T (sq ft/day)|T_sqft_day|T (feet2/day)", 1.075267e-6),
        ("T (gpd/ft)|T (gal/d/ft)", 0.01241933 / 86400),
        ("Q (L/s)|Q_ls|Q (lps)|Q (10⁻³ m3/s)|T (x1e-3 m2/s)", 1e-3),
        ("Q (gpm)|Q_gal_min", 6.30902e-5),
        ("h (m)|h (mAHD)|h (m a.s.l.)|h (m ü. NN)|Head_m|WL m above sea level", 1),
        ("h (ft msl)|Head_ft_NAVD88|h (feet, NGVD 29)", 0.3048),
        ("sd (± cm)|sd in cm|sd (cm, 1σ)|sd %|sd_pct|sd (% of T)", 0.01),
    ],
)
def test_units_have_their_published_sizes(headers, size):
    sizes = [unit_of(header).size for header in headers.split("|")]
    assert sizes == pytest.approx([size] * len(sizes), rel=1e-6)


@pytest.mark.parametrize("header", DEPTHS.split("|"))
def test_a_depth_is_never_a_head(header):
    assert f'"{header}" looks like a depth to water' in refusal(heads={**XY, header: 2})
    assert list(make_case(heads={**XY, header: 2, "WL": 5}).site.heads.values) == [5, 5]


def test_a_static_level_is_a_head_only_for_want_of_a_better_one():
    case = make_case(heads={**XY, "SWL (m)": 2, "RWL (mAHD)": 5})
    assert list(case.site.heads.values) == [5, 5] and not case.warnings
    assert "could hold heads or depths" in refusal(heads={**XY, "SWL (m)": 5})
    assert not make_case(heads={"file": {**XY, "SWL (m)": 5}, "value": "SWL (m)"}).warnings


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"heads": {"file": {**XY, "DTW": 5}, "value": "DTW"}}, "but looks like a depth"),
        ({"pumping": {**XY, "Rate (Kubik/Tag)": 5}}, 'the unit "Kubik/Tag", which is not known'),
        ({"leakage": {**XY, "h": 5, "c": 1, "Bottom (m bgl)": 1}}, "looks like a depth"),
        ({"transmissivities": {**XY, "T": 12, "T_SD": 3}}, "sd of ln T or of T itself"),
        ({"transmissivities": {**XY, "T": 1e-3, "sd": 2e-4}}, "sd of ln T or of T itself"),
    ],
)
def test_a_doubtful_column_is_refused(keys, told):
    assert told in refusal(**keys)


def test_an_interval_is_no_sd():
    case = make_case(heads={**XY, "Head": 5, "Uncertainty (95%)": 1})
    assert np.isnan(case.site.heads.sd).all() and "is not read as sd" in case.warnings[0]


@pytest.mark.parametrize(
    ("base", "headers"),
    [
        ("ln", "log_transmissivity|lnT|LN(T)|log_e T|log T (base e)|Natural log of T|sd_lnT"),
        ("log10", "Log Transmissivity (base 10)|Log-10 T|log₁₀T|LOG10TRANS|lg K|Common log T"),
        (None, "Log Transmissivity (m2/d)|LogTransmissivity|Logarithm of T|T (log)|log2 T|logK"),
        ("none", "T|T (geology)|Transmissivity (10 m2/d)"),
    ],
)
def test_a_base_is_read_or_left_open(base, headers):
    assert {logarithm(header) for header in headers.split("|")} == {base}


@pytest.mark.parametrize(
    ("key", "columns", "right"),
    [
        ("heads", {"Head (m)": 5, "SD (cm)": [2, 5]}, [0.02, 0.05]),
        ("heads", {"Head (ft)": 5, "sd_m": 0.3048}, [1, 1]),
        ("heads", {"Head": 5, "sd (m)": 0.1}, [0.1, 0.1]),
        ("tests", {"T": [120, 80], "Uncertainty (%)": [10, 50]}, [0.1, 0.5]),
        ("tests", {"log10 T": [2, 3], "sd %": 20}, [0.2, 0.2]),
        ("tests", {"T (m2/d)": [12, 800], "T_SD (m2/d)": [3, 80]}, [0.25, 0.1]),
        ("tests", {"T (m2/s)": 1e-3, "sd (m2/d)": 8.64}, [0.1, 0.1]),
        ("tests", {"log10 T": [1, 2], "sd T (m2/d)": 5}, [0.5, 0.05]),
        ("tests", {"T (m2/d)": 12, "sd ln T (m2/d)": 0.3}, [0.3, 0.3]),
    ],
)
def test_an_sd_is_converted_to_the_unit_of_its_values(key, columns, right):
    case = make_case(**{key.replace("tests", "transmissivities"): {**XY, **columns}})
    assert getattr(case.site, key).sd == pytest.approx(right) and not case.warnings


def test_a_flow_may_have_its_sd_in_per_cent(tmp_path):
    (tmp_path / "flows.csv").write_text("name,gain,flow,sd\nwest,200,,10%\nwest,,50,4 %\n")
    flows = make_case(flows={"file": tmp_path / "flows.csv", "scale": 2}).site.flows
    np.testing.assert_allclose([flows.values, flows.sd], [[-400, 100], [40, 4]])


@pytest.mark.parametrize(
    ("key", "columns", "told"),
    [
        ("heads", {"Head (m)": 5, "sd (%)": 1}, 'per cent, which does not fit "Head (m)"'),
        ("heads", {"Head": 5, "sd (cm)": 1}, "as in units = "),
        ("heads", {"Head (kPa)": 5}, "has a unit of pressure, not of length"),
        ("transmissivities", {"T": 5, "sd (m)": 1}, "sd = false"),
        ("transmissivities", {"T": 5, "sd log T": 1}, "of ln T or of log10 T"),
        ("transmissivities", {"ln T": 5, "sd (m2/d)": 1}, "of ln T or of T itself"),
        ("transmissivities", {"t (min)": 5}, '"t (min)" has a unit of time'),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(key, columns, told):
    assert told in refusal(**{key: {**XY, **columns}})
