"""Every way of writing the times of a pumping test gives the same times, or names its fault."""

from datetime import UTC, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from tests.site.sites import rectangle, refusal
from tests.well_fields import pumped_case

START = "well,start,rate\nP,2024-03-17 08:00,1"
CLOCK, ZERO = "well,start,rate\nP,08:00,1", "well,start,rate\nP,0,1"


@pytest.fixture
def read(tmp_path):
    """The transient part of a case in minutes. Readings are "header|cell|cell", and all of A."""

    def read(rates, readings=None, **spec):
        (tmp_path / "rates.csv").write_text(rates)
        keys = {"rates": tmp_path / "rates.csv", "drawdowns": readings, "time_unit": "minute"}
        if isinstance(readings, str):
            header, *rows = readings.split("|")
            lines = [f"{header},A", *(f"{row},0" for row in rows)]
            (tmp_path / "read.csv").write_text("\n".join(lines), encoding="utf-8")
            keys["drawdowns"] = {"file": tmp_path / "read.csv", **spec}
        return pumped_case(keys, mesh=rectangle(4, 4, 50, (-100, -100))).site.transient

    return read


@pytest.mark.parametrize(
    ("rates", "readings", "minutes"),
    [
        (CLOCK, "Clock time|08:01|20:00|00:40|14:00|07:00", [1, 720, 1000, 1800, 2820]),
        (CLOCK, "time|8:01 AM|1:00 PM|12:30 AM", [1, 300, 990]),
        (CLOCK, "time|0801|1300|0030", [1, 300, 990]),
        (CLOCK, "day,time|1,08:01|3,09:00", [1, 2940]),
        (CLOCK, "Elapsed time|0:01:00|9:00:00|30:00:00", [1, 540, 1800]),
        (CLOCK.replace("08:00", "00:02"), "time|23:58|00:03|00:10", [1, 8]),
        (ZERO, "Elapsed time (mm:ss)|00:15|59:00|90:00", [0.25, 59, 90]),
        (ZERO, "Elapsed time (mm:ss)|00:15|45:00:00", [0.25, 45]),
        (ZERO, "time (h:mm)|0:15|30:00", [15, 1800]),
        (ZERO, "time (min)|0:15|2:30", [0.25, 2.5]),
        (ZERO, "elapsed|00:15|59:00|1:10:00", [0.25, 59, 70]),
        (ZERO, "time|00:01.5|10:30.0", [0.025, 10.5]),
        (ZERO, "time|0 days 00:01:00|1 days 06:00:00", [1, 1800]),
        (ZERO, "time (ms)|30000|60000", [0.5, 1]),
        (ZERO, "date,time|2024-03-17,0.5|2024-03-18,0.9", [0.5, 0.9]),
        (START, "Date,Time,ms|2024/03/17,08:00:01,500|2024/03/17,08:00:03,0", [0.025, 0.05]),
        (START, "Date,Time|17.03.2024,08:01|,09:00|18.03.2024,08:00", [1, 60, 1440]),
        (START, "Date,Time|2024-03-17,08:01|2024-03-17,|2024-03-17,24:00", [1, 960]),
        (START, "Date,Time|2024-03-17 00:00:00,1899-12-30 08:01:00", [1]),
        (START, "Date (yy/mm/dd),Time|24/03/18,08:00", [1440]),
        (START.replace("17", "01"), "Time (m/d/yyyy)|3/2/2024 8:00|3/4/2024 8:00", [1440, 4320]),
        (START, "Datum,Uhrzeit|17.03.2024,08:01", [1]),
        (START, "Date,Time,AM/PM|3/17/24,8:01,AM|3/17/24,12:30,PM|3/17/24,1:00,PM", [1, 270, 300]),
        (START, "Date,Time,100 ms|2024/03/17,08:00:01,5", [0.025]),
        (ZERO, "seconds,ms|1,500|3,0", [0.025, 0.05]),
        (START, "Date,Time|45368,0.375|45369,0.25", [60, 1320]),
        (START, "Date,Time|20240317,0801|20240318,1300", [1, 1740]),
        (START, "Year,Month,Day,Hour,Minute|2024,3,17,8,1|2024,3,18,0,0", [1, 960]),
        (START, "Date|2024-03-17 08:01|2024-03-18", [1, 960]),
        (START, "date|2024-03-18|2024-03-19", [960, 2400]),
        (START, "Date and time|45368.33402778|45370.0", [1, 2400]),
        (START, "time|45368.33402778|45370", [1, 2400]),
        (START, "time (s)|45360|45420", [756, 757]),
        (START, "timestamp|1710662460|1710666000", [1, 60]),
        (START, "time|202403170801|202403180800", [1, 1440]),
        (START, "time|17MAR2024:08:01:00|17 März 2024 09:00", [1, 60]),
        (START, "time|24/03/17 08:01|24/03/17 23:00|24/03/18 08:00", [1, 900, 1440]),
        (START.replace("17", "04"), "time|03/04/2024 08:01|03/04/2024 09:00", [1, 60]),
        (START.replace("2024-03-17", "12/31/99"), "time|1/1/00 08:00", [1440]),
        (START.replace("2024-03-17 08:00", "45368.25"), "time|2024-03-17 06:01", [1]),
        (START.replace("08:00", "03:00-05:00"), "Time (UTC)|2024-03-17 08:01", [1]),
        (START.replace(":00", ":00Z"), '"Date Time, GMT-05:00"|03/17/24 03:01:00 AM', [1]),
        (START, "Time (UTC)|2024-03-17 08:01|2024-03-18 08:00", [1, 1440]),
        (START.replace(":00", ":00 IST"), "time|2024-03-17 08:01 IST", [1]),
        (
            "well,start,tz_cd,rate\nP,2024-11-03 00:00,CDT,1",
            "datetime,tz_cd|2024-11-03 01:30,CDT|2024-11-03 01:30,CST|2024-11-03 05:00,CST",
            [90, 150, 360],
        ),
    ],
)
def test_readings_are_timed_from_the_start(read, rates, readings, minutes):
    assert read(rates, readings).readings.time == pytest.approx(minutes)


@pytest.mark.parametrize(
    ("header", "rows", "changes"),
    [
        ("Start,Finish", ["2024-03-17 08:00,2024-03-17 16:00"], [0, 480]),
        ("Pump on,Pump off", ["2024-03-17 08:00,16:00"], [0, 480]),
        ("start,end", ["22:00,06:00"], [0, 480]),
        ("start,end", ["22:00,23:00", "01:00,02:00"], [0, 60, 180, 240]),
        ("date,start,end", ["17.3.24,08:00,16:00", "18.3.24,22:00,02:00"], [0, 480, 2280, 2520]),
        ("Start date,Start time,End date,End time", ["3/17/24,08:00,3/18/24,16:00"], [0, 1920]),
        ("Time on,Date on,Time off,Date off", ["08:00,3/17/24,07:00,3/19/24"], [0, 2820]),
        ("start,Duration (h)", ["2024-03-17 08:00,8"], [0, 480]),
        ("start,Duration (h:mm)", ["08:00,1:30"], [0, 90]),
        ("from,to", ["2024-03-17,2024-03-17", "2024-03-20,2024-03-21"], [0, 1440, 4320, 7200]),
        ("from,to", ["2024-03-17,2024-03-19"], [0, 2880]),
        ("from,to", ["2024-02,2024-02"], [0, 29 * 1440]),
    ],
)
def test_a_pump_stops_when_its_table_says(read, header, rows, changes):
    rates = "\n".join([f"well,{header},rate", *(f"P,{row},1" for row in rows)])
    (signal,) = read(rates).signals
    assert np.unique(signal.times) == pytest.approx(changes)


SPRING = "time" + "".join(f"|2024-03-10 {t}" for t in ("01:00", "01:30", "03:00", "03:30"))
AUTUMN = "time|2024-11-03 01:00|2024-11-03 01:30|2024-11-03 01:00|2024-11-03 02:00"
OVERLAPPING = "test,well,start,end,rate\n1,P,2024-03-17,2024-03-25,1\n2,B,2024-03-20,,1"


@pytest.mark.parametrize(
    ("rates", "readings", "words"),
    [
        (CLOCK, "time|11:00|12:50|1:10", 'line 4: time "1:10" is earlier'),
        (ZERO, "time|08:01:00|08:02:00", "may hold times of day"),
        ("well,start,rate\nP,45368.25,1", "time|45368.5", "may be a spreadsheet's date"),
        (ZERO, "Elapsed time|0:15|0:30", "may be h:mm or mm:ss"),
        (START, "time|08:01|08:02", "readings have no dates"),
        (START, "Date,Time|17.03.2024,23:00|,01:00", "has no date, and others have one"),
        (START, "time|2024-03-18|2024-04", "names no day"),
        (START, "time|17/03/24 09:00|30/02/24 09:00", 'line 3: "30/02/24 09:00" is no date'),
        (START.replace("2024-03-17", "1/1/24"), "time|1/2/24 8:00|1/3/24 8:00", "day_first"),
        (START.replace("2024-03-17", "24/03/17"), "time|24/03/18 8:00", "or the year first"),
        (START, "Time (UTC)|2024-03-17 13:01", "time_zone"),
        (START.replace(":00", ":00Z"), "time,tz|2024-03-17 14:00,IST", '"IST" is unknown'),
        (START.replace("03-17", "03-09"), SPRING, "when summer time ends or begins"),
        (START.replace("03-17", "11-02"), AUTUMN, "when summer time ends"),
        ("well,start,Ende,rate\nP,08:00,16:00,1", None, 'end = "Ende"'),
        (OVERLAPPING, "time|2024-03-21 08:00", 'begins before test "1" ends'),
    ],
)
def test_times_that_the_tables_leave_open_are_refused(read, rates, readings, words):
    assert words in refusal(read, rates, readings)


def test_keys_settle_the_zone_and_the_order(read):
    rates = "well,start,rate\nP,2024-11-03 04:00Z,1"
    assert read(rates, AUTUMN, time_zone="America/New_York").readings.time == pytest.approx(
        [60, 90, 120, 180]
    )
    assert "is no time zone" in refusal(read, rates, AUTUMN, time_zone="America/Boston")
    rates = START.replace("2024-03-17", "2024-01-01")
    assert read(rates, "time|1/2/24 8:00|1/3/24 8:00", day_first=False).readings.time[0] == 1440


@pytest.mark.parametrize("unit", ["s", "us"])
def test_numpys_times_are_read(read, unit):
    moments = np.array(["2024-03-17T08:01", "NaT", "2024-03-18"], dtype=f"M8[{unit}]")
    spans = moments - np.datetime64("2024-03-17T08:00")
    for times in ({"time": moments}, {"elapsed": spans}):
        assert read(START, times | {"A": 0}).readings.time == pytest.approx([1, 960])


@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm", "mm:ss"])
def test_a_workbooks_times_may_pass_24_hours(read, tmp_path, form):
    book = openpyxl.Workbook()
    for row in (["time", "A"], [time(0, 1), 0], [1.25, 0], [70.0, 0]):
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = form
    book.save(path := tmp_path / "read.xlsx")
    assert read(ZERO, path).readings.time == pytest.approx([1, 1800, 70 * 1440])


DATES = ("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y")
DATES += ("%d/%m/%y", "%y/%m/%d", "%d-%b-%Y", "%d %B %Y", "%b %d %Y", "%a %d%b%Y", "%Y%m%d")
TIMES = ("%H:%M:%S", "%H:%M:%S.%f", "%I:%M:%S %p")
ZONES = (UTC, timezone(timedelta(hours=5.5)), *map(ZoneInfo, ("America/Denver", "Europe/Berlin")))


def spelled(random, moments, day, title):
    """Headers and rows in a random zone, which stands in a random place."""
    zone, clock = ZONES[random.integers(len(ZONES))], random.choice(TIMES)
    local = [moment.astimezone(zone) for moment in moments]
    name = str(random.choice(["%z", "%Z"]))
    headers, form = [
        ([title], f"{day} {clock}{'%z' if name == '%z' else ' %Z'}"),
        ([title, "time zone"], f"{day} {clock},{name}"),
        (["tz", title, "Date"], f"{name},{clock},{day}"),
        (["Date", f"{title} ({zone})"], f"{day},{clock}"),
    ][random.integers(4)]
    return ",".join(headers), [moment.strftime(form) for moment in local]


@pytest.mark.parametrize("seed", range(40))
def test_random_spellings_and_zones_give_the_same_times(read, seed):
    random = np.random.default_rng(seed)
    start = datetime(1990, 1, 1, tzinfo=UTC) + timedelta(minutes=int(random.integers(18_000_000)))
    if seed % 4 == 0:  # The clocks of Denver, or of Berlin, change during these tests.
        start = datetime(2021, *[(11, 6), (10, 30), (3, 27)][seed % 3], 20, tzinfo=UTC)
    seconds = np.cumsum(random.integers(1, 1500, 190))
    day = random.choice(DATES)
    header, (row,) = spelled(random, [start], day, "Start")
    rates = f"well,{header},rate\nP,{row},1"
    header, rows = spelled(
        random, [start + timedelta(seconds=int(s)) for s in seconds], day, "Time"
    )
    assert read(rates, "|".join([header, *rows])).readings.time == pytest.approx(seconds / 60)
