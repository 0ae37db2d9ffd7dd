"""Levels, depths and pressures as loggers export them give the drawdowns that made them."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from tests.site.sites import rectangle, refusal
from tests.well_fields import RATE, pumped_case, theis, well_table

START = datetime(2024, 3, 17, 8)
MINUTES = np.arange(-60, 601, 10)
DRAWDOWN = theis(30, MINUTES / 1440)
WATER = 5 - DRAWDOWN  # Above the sensor, in metres.
AIR = 10.2 + 0.1 * np.sin(MINUTES / 200)
KPA, PSI, FOOT = 9.80665, 9.80665 / 6.894757, 0.3048


def table(top, form, *columns, minutes=MINUTES, end=""):
    """``form`` is a row, whose field 0 is the moment, 1 the row's number and 2 the seconds."""
    rows = [
        form.format(START + timedelta(minutes=float(m)), n + 1, 60 * (m - minutes[0]), *values)
        for n, (m, *values) in enumerate(zip(minutes, *columns, strict=True))
    ]
    return "\n".join([top, *rows, end])


def plain(header, values, minutes=MINUTES):
    return table(f"time,{header}", "{0},{3:.5f}", values, minutes=minutes)


def solinst(values, unit="m"):
    top = "Serial_number:\n1234567\nProject ID:\n\nLocation:\nMW 1\nLEVEL\nUNIT: {}\nOffset: 0.0 m"
    top += "\nTEMPERATURE\nUNIT: °C\nDate,Time,ms,LEVEL,TEMPERATURE"
    return table(top.format(unit), "{0:%m/%d/%Y,%I:%M:%S %p},0,{3:.4f},9.100", values)


def old_solinst(values):
    top = "Serial Number\n\t1234567\nLEVEL\n\tUnit\n\t\tcm\n\tOffset\n\t\t0.00      cm\n"
    top += "TEMPERATURE\n\tUnit\n\t\tDeg C\n,Date,Time,100 ms,LEVEL,TEMPERATURE"
    return table(top, "{1},{0:%Y-%m-%d,%H:%M:%S},0,{3:.4f},8.900", 100 * values)


def diver(values, header="Pressure[cmH2O]", hours=0):
    top = "Data file for DataLogger.\n==========\nDATE       : 19/03/2024\nTIME       : 10:00:00\n"
    top += "[Logger settings]\n  Serial number     =..00-A1234  215.\n"
    top += f"  Instrument number =UTC+{1 + hours}\n"
    top += "[Channel 1]\n  Identification    =PRESSURE\n  Range             =1750.000  cm\n\n"
    top += f"Date/time;{header};Temperature[°C]"
    cells = [f"{100 * value:.3f}".replace(".", ",") for value in values]
    end = "END OF DATA FILE OF DATALOGGER FOR WINDOWS\n"
    form = "{0:%Y/%m/%d %H:%M:%S};{3};10,120"
    return table(top, form, cells, minutes=MINUTES + 60 * hours, end=end)


def in_situ(header, *columns, sensor="G", minutes=MINUTES):
    top = "Report Date:,3/19/2024 3:54:40 PM\n\nDevice,Level TROLL 700\nSerial Number,123456\n\n"
    top += "Log Notes:\nDate and Time,Note\n3/17/2024 6:23:49 AM  ,Used Battery: 7%\n\n"
    top += "Log Data:\nRecord Count,67\n\nTime Zone: Central Daylight Time\n\n"
    top += f",,Sensor: Pres({sensor}) 35ft,\n,Elapsed Time,SN#: 123456,\n"
    top += f"Date and Time,Seconds     ,{header},"
    cells = "".join(f"{{{3 + n}:20.4f}}," for n in range(len(columns)))
    return table(top, "{0:%m/%d/%Y %I:%M:%S %p} ,{2:12.3f}," + cells, *columns, minutes=minutes)


def hobo(values, number='"#"'):
    top = f'\ufeff"Plot Title: 123"\n{number},"Date Time, GMT-05:00",'
    top += '"Abs Pres, kPa (LGR S/N: 123, SEN S/N: 123)","Temp, °C (LGR S/N: 123, SEN S/N: 123)",'
    top += '"Coupler Attached (LGR S/N: 123)","End Of File (LGR S/N: 123)"'
    end = "68,03/17/24 06:03:12 PM,,,Logged,\n69,03/17/24 06:03:20 PM,,,,Logged\n"
    return table(top, "{1},{0:%m/%d/%y %I:%M:%S %p},{3:.3f},9.100,,", KPA * values, end=end)


@pytest.fixture
def read(tmp_path):
    """A case in metres and days. Each table is a file's text and its keys, by default of A."""

    def saved(text, name):
        if not (isinstance(text, str) and "\n" in text):
            return text
        encoding = "utf-8" if text[0] == "\ufeff" else "cp1252"
        (tmp_path / name).write_text(text, encoding=encoding, newline="\r\n")
        return tmp_path / name

    def read(*tables, units=(("length", "m"), ("time", "day")), name="{}.csv", **transient):
        entries = [
            {"file": saved(text, name.format(n)), "well": "A"}
            | {key: saved(value, f"{key}{n}.csv") for key, value in keys.items()}
            for n, (text, keys) in enumerate(tables)
        ]
        rates = {"well": ["P"], "start": [str(START)], "rate": [RATE]}
        keys = {"rates": rates, "drawdowns": entries} | transient
        return pumped_case(keys, mesh=rectangle(4, 4, 50, (-100, -100)), units=dict(units))

    return read


def assert_drawdowns(case, kept=MINUTES > 0):
    readings = case.site.transient.readings
    assert readings.time == pytest.approx(MINUTES[kept] / 1440)
    assert readings.drawdown == pytest.approx(DRAWDOWN[kept], abs=3e-4)


LEVEL, PRESSURE = {"level": "LEVEL"}, {"pressure": "Pressure"}
BOTH = in_situ(
    "Pressure (PSI),Barometric Pressure (mBar)", PSI * (WATER + AIR), 10 * KPA * AIR, sensor="A"
)
EXPORTS = {
    "solinst": (solinst(WATER), LEVEL),
    "solinst in feet": (solinst(WATER / FOOT, "ft"), LEVEL),
    "barologger": (solinst(WATER + AIR), LEVEL | {"barometer": solinst(KPA * AIR, "kPa")}),
    "old solinst": (old_solinst(WATER), LEVEL),
    "diver": (diver(WATER + AIR), PRESSURE | {"barometer": diver(AIR)}),
    "diver in the hills": (diver(WATER + AIR - 1), PRESSURE | {"barometer": diver(AIR - 1)}),
    "compensated diver": (diver(WATER + 9, "Water head[cm]"), {"level": "Water head"}),
    "vented troll": (in_situ("Pressure (PSI)", PSI * (WATER + 9)), PRESSURE),
    "troll's depth": (in_situ("Level Depth To Water (ft)", (9 - WATER) / FOOT), {"depth": 3}),
    "barometer beside": (BOTH, PRESSURE | {"barometer": "Barometric Pressure"}),
    "hobo": (hobo(WATER + AIR), {"pressure": "Abs Pres", "barometer": hobo(AIR)}),
    "hobo from excel": (hobo(WATER + AIR, "#"), {"pressure": 3, "barometer": hobo(AIR)}),
    "dips": (plain("Water level (cm)", 100 * (9 - WATER)), {"depth": "Water level"}),
    "mercury": (
        plain("p (mH2O)", WATER + AIR),
        {"pressure": "p", "barometer": plain("Air pressure (inHg)", KPA * AIR / 3.386389)},
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_open_unchanged(read, name):
    assert_drawdowns(case := read(EXPORTS[name]))
    assert [
        text for text in case.warnings if "Windows-1252" not in text and "no data" not in text
    ] == []


def test_a_zone_in_the_preamble_counts(read):
    rates = {"well": ["P"], "start": ["2024-03-17 07:00Z"], "rate": [RATE]}
    keys = PRESSURE | {"barometer": diver(AIR, hours=1)}
    assert_drawdowns(read((diver(WATER + AIR), keys), rates=rates))
    rates["start"] = ["2024-03-17 13:00Z"]
    assert_drawdowns(read(EXPORTS["vented troll"], rates=rates))


def test_an_export_may_be_saved_as_a_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    for line in (
        diver(WATER, "Water head").replace("[Channel 1]", "Water head\nUnit: cm").split("\n")
    ):
        book.active.append(line.split(";"))
    book.save(path := tmp_path / "A.xlsx")
    assert_drawdowns(read((path, {"level": "Water head", "decimal": ","})))


def test_a_count_of_seconds_keeps_what_the_clock_times_lose(read):
    minutes = np.arange(-8, 40) / 240
    text = in_situ("Pressure (PSI)", PSI * (5 - theis(30, minutes / 1440)), minutes=minutes)
    assert read((text, PRESSURE)).site.transient.readings.time == pytest.approx(minutes[9:] / 1440)


def test_each_file_has_its_own_well_and_datum(read):
    dips = plain("dip", 3 + theis(np.hypot(40, 60), MINUTES[6::20] / 1440), MINUTES[6::20])
    later = plain("dip", 7 + theis(30, np.array([0, 700]) / 1440), np.array([0, 700]))
    tables = (dips, {"depth": "dip", "well": "b"}), (later, {"depth": "dip"}), EXPORTS["hobo"]
    transient = read(*tables).site.transient
    assert transient.readings.well.tolist() == [1] * 61 + [2] * 3
    assert transient.theis.transmissivity == pytest.approx(200, rel=1e-3)


def test_two_tables_of_one_well_must_agree(read):
    other = plain("dip", 3 + DRAWDOWN / 2), {"depth": "dip"}
    assert "of A contradict those of" in refusal(read, EXPORTS["solinst"], other)
    assert len(read(EXPORTS["solinst"], EXPORTS["dips"]).site.transient.readings) == 120


def test_a_table_with_no_well_is_that_of_its_name_or_of_the_only_one(read):
    text = plain("drawdown", DRAWDOWN)
    wells = well_table(P=(0, 0), A=(30, 0))
    for name, well in (("logger.csv", 1), ("P.csv", 0)):
        case = read((text, {"well": None}), wells=wells, name=name)
        assert set(case.site.transient.readings.well) == {well}
    assert 'well = "A"' in refusal(read, (text, {"well": None}))


@pytest.mark.parametrize("static", [5, 15.2])
def test_static_stands_for_the_readings_at_rest(read, static):
    late = {"where": "`Date/time` >= '2024-03-17 08:00'", "static": 100 * static}
    assert_drawdowns(read((diver(WATER + AIR), PRESSURE | late | {"barometer": diver(AIR)})))


def test_readings_in_the_air_or_beyond_the_barometer_are_left_out(read):
    water = np.where((MINUTES > -30) & (MINUTES < 500), WATER, 0.02)
    case = read((solinst(water + AIR), LEVEL | {"barometer": solinst(AIR)}))
    assert_drawdowns(case, (MINUTES > 0) & (MINUTES < 500))
    short = plain("baro (kPa)", KPA * 10 + 0 * AIR[:30], MINUTES[:30] + 5)
    assert_drawdowns(
        read((solinst(WATER + 10), LEVEL | {"barometer": short})), (MINUTES > 0) & (MINUTES < 300)
    )


def test_a_level_that_may_include_the_air_can_be_called_compensated(read):
    assert_drawdowns(read((solinst(WATER + 10), LEVEL | {"barometer": False})))
    assert_drawdowns(read((diver(WATER + 10), PRESSURE | {"barometer": False})))


def test_each_test_has_its_own_level_at_rest(read):
    rates = {"test": ["x", "y"], "well": ["P", "P"], "rate": RATE}
    rates |= {"start": ["2024-03-10 08:00", str(START)], "end": ["2024-03-10 09:00", ""]}
    case = read((solinst(WATER), LEVEL), rates=rates)
    assert_drawdowns(case, MINUTES > 0)
    assert set(case.site.transient.readings.test) == {1}


def test_a_slugs_first_reading_is_not_its_level_at_rest(read):
    minutes = np.arange(-2, 20)
    rise = np.exp(-minutes / 5) * (minutes >= 0)
    slugs = {"well": ["A"], "time": [str(START)], "volume": [0.03]}
    case = read((plain("h", 8 + rise, minutes), {"level": "h"}), rates=None, slugs=slugs)
    assert case.site.transient.readings.drawdown == pytest.approx(-rise[3:], abs=1e-5)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (plain("pressure", WATER), PRESSURE, "states no unit"),
        (
            plain("p (kPa)", 150 - DRAWDOWN),
            {"pressure": "p", "barometer": plain("baro", AIR)},
            "no unit",
        ),
        (plain("level", WATER[7:], MINUTES[7:]), LEVEL, "static = 12.3"),
        (plain("level", WATER, MINUTES - 30), LEVEL, "may not be at rest"),
        (solinst(WATER), LEVEL | {"static": 105.0}, "static is far from"),
        (solinst(WATER), {}, 'level = "its header"'),
        (in_situ("Depth (m)", WATER), {}, '"Depth (m)" looks like a level'),
        (in_situ("Depth (m)", WATER), {"depth": "Depth"}, "have the wrong sign"),
        (in_situ("Depth (m)", WATER, sensor="A"), {"level": "Depth"}, "include the air's"),
        (hobo(WATER + AIR), {"pressure": "Abs Pres"}, "include the air's"),
        (diver(WATER + AIR), PRESSURE, "include the air's"),
        (solinst(WATER + AIR), LEVEL, "include the air's"),
        (solinst(WATER), LEVEL | {"barometer": solinst(AIR)}, "free of the air's pressure already"),
        (solinst(WATER + AIR), LEVEL | {"barometer": solinst(WATER + AIR)}, "too high for air"),
        (
            solinst(WATER + AIR),
            LEVEL | {"barometer": "time,air (kPa)\n1,99\n"},
            "cannot be matched",
        ),
        (solinst(WATER - 0.4 * (MINUTES > 400)), LEVEL, 'line 60: level "3.7503"'),
        (solinst(WATER), LEVEL | {"well": "AA"}, 'Did you mean "A"'),
        ("well,time,level\nA,1,1\nB,1,1\n", LEVEL, "names more than one well"),
    ],
    ids=lambda one: one[-30:] if isinstance(one, str) else "",
)
def test_what_would_give_a_wrong_drawdown_is_refused(read, text, keys, words):
    assert words in refusal(read, (text, keys))


def test_a_pressure_needs_the_cases_length(read):
    assert "units = {" in refusal(read, EXPORTS["vented troll"], units={"time": "day"})


@pytest.mark.parametrize(
    ("suffix", "maker"),
    [
        ("xle", "Solinst"),
        ("MON", "Van Essen"),
        ("dat", "Van Essen"),
        ("wsl", "In-Situ"),
        ("hobo", "HOBO"),
    ],
)
def test_native_formats_are_named(read, suffix, maker):
    message = refusal(read, ("\x01\x02\n", LEVEL), name=f"A.{suffix}")
    assert maker in message and "export it as CSV" in message


def test_a_text_table_may_end_in_dat(read):
    assert_drawdowns(read(EXPORTS["dips"], name="A.dat"))


@pytest.mark.parametrize("seed", range(10))
def test_random_sensors_give_the_same_drawdowns(read, seed):
    random = np.random.default_rng(seed)
    sizes = {
        "kPa": KPA,
        "psi": PSI,
        "mbar": 10 * KPA,
        "ft H2O": 1 / FOOT,
        "cm": 100,
        "bar": KPA / 100,
    }
    own, other = random.choice(list(sizes), 2)
    barometer = plain(f"Pressure ({other})", sizes[other] * AIR)
    text = plain(f"Pressure [{own}]", sizes[own] * (WATER + AIR + random.uniform(0, 30)))
    assert_drawdowns(read((text, PRESSURE | {"barometer": barometer})))
