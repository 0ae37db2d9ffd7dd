"""Case files, overrides and the Python constructor."""

import pickle
import subprocess
import sys

import meshio
import numpy as np
import pytest

from hanford_pickle import load_case
from hanford_pickle.inputs.case import parse_override
from hanford_pickle.inputs.describe import describe
from tests.site.sites import make_case, rectangle, refusal

CASE = """\
mesh = "data/site.vtu"
heads = "data/new.csv"
recharge = 1e-4

[[boundary]]
line = "data/river.csv"
head = 105.0

[[boundary]]
file = "data/valley.csv"
inflow = 12
sd = 4

[prior]
sd = 1.3
terms = 10
"""


@pytest.fixture
def path(tmp_path):
    mesh, data = rectangle(), tmp_path / "data"
    data.mkdir()
    points = np.column_stack([mesh.points, np.zeros(len(mesh.points))])
    meshio.write(data / "site.vtu", meshio.Mesh(points, [("quad", mesh.cells)]))
    (data / "new.csv").write_text("Well,Easting,Northing,WL (m)\nA,5,5,104\nB,25,5,103\nC,1,1,NA\n")
    (data / "river.csv").write_text("x,y\n0,0\n0,20\n")
    (data / "valley.csv").write_text("x,y\n40,5\n40,15\n")
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def with_overrides(path, *texts):
    return load_case(path, dict(map(parse_override, texts)))


def test_a_case_file_is_read_described_and_can_be_sent_to_other_ranks(path):
    case = pickle.loads(pickle.dumps(load_case(path)))
    assert list(case.site.heads.cells) == [0, 2] and case.settings.prior.terms == 10
    text = "\n".join(describe(case))
    for part in (
        'x from "Easting", y from "Northing", head from "WL (m)", name from "Well"',
        "8 cells (8 quadrilaterals), area 800",
        "head 105 on 2 edges, inflow 12 in all on 2 edges, 1 unknown",
        "no flow on 8 edges",
        "Heads: 2 in 2 cells, values 103 to 104",
        "0.08 in all",
        "prior.sd = 1.3",
        "1 row of 3 left out",
    ):
        assert part in text


@pytest.mark.parametrize(
    "content",
    [
        CASE.encode("utf-8-sig"),
        CASE.replace("\n", "\r\n").encode("utf-16"),
        ("# Brunnen Süd\n" + CASE).encode("cp1252"),
        CASE.replace("/", "\\").encode(),
        CASE.replace("/", "\\\\").encode(),
        CASE.replace("/", "\\").replace('"', "'").encode(),
        CASE.replace('"data/new.csv"', r'{ file = ".\data\n\u0065w.csv" }').encode(),
    ],
)
def test_a_case_file_saved_on_windows(path, content):
    path.write_bytes(content)
    assert list(load_case(path).site.heads.values) == [104, 103]


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("heads", "haeds", 'key haeds: unknown key "haeds". Did you mean "heads"?'),
        ("mesh", "Mesh", 'Did you mean "mesh"?'),
        ("terms", "term", 'key prior.term: unknown key "term". Did you mean "terms"?'),
        ("recharge", "samples", "belongs under [pickle]"),
        ("terms = 10", "seed = 1", "seed belongs at the top"),
        ("terms = 10", "terms = 10\nrtol = 0.1", "terms and rtol both"),
        (
            "[prior]",
            "[pickle]\nhead_terms = 1\nhead_rtol = 0.1\n[prior]",
            "head_terms and head_rtol",
        ),
        ("terms = 10", "terms = 1.5", "a whole number"),
        ("terms = 10", "terms = 9999", "5000 or less"),
        ("1.3", "0", "above 0"),
        ("1.3", "nan", "finite"),
        ("1.3", "true", "cannot be true"),
        ("1.3", '"1.3"', "without quotes"),
        ("1.3", "1,3", "case.toml, line 15"),
        ("recharge = 1e-4", 'recharge = "1e-4"', "without quotes"),
        ("recharge = 1e-4", 'method = "krige"', '"pickle", "map", "bayes" or "kriging"'),
        ("recharge = 1e-4", "solver = 3", "a section of keys"),
        ("[[boundary]]", "[boundary]", "start every boundary with [[boundary]]"),
        ('mesh = "data/site.vtu"', "", "mesh is missing"),
        ('"data/site.vtu"', "3", "not a mesh"),
        ("new.csv", "New.csv", 'Did you mean "new.csv"?'),
        ("data/new.csv", "data", "is a folder"),
        ("data/new.csv", r"C:\Users\new.csv", "no such drive"),
    ],
)
def test_a_wrong_key_is_named(path, old, new, told):
    path.write_text(CASE.replace(old, new))
    assert told in refusal(load_case, path)


def test_too_fine_a_mesh_is_refused():
    assert "Lower refine" in refusal(mesh=rectangle(10, 10), refine=10)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a.b=2000", 2000),
        ("a.b = 1e-4", 1e-4),
        ("a.b=.5", 0.5),
        ("a.b=h1", "h1"),
        ('a.b="7"', "7"),
        ("a.b=run=2.csv", "run=2.csv"),
        (r'a.b={file="data\new.csv", sd=1}', {"file": "data/new.csv", "sd": 1}),
    ],
)
def test_an_override_is_toml_or_a_bare_word(text, value):
    assert parse_override(text) == ("a.b", value)


def test_overrides_replace_remove_and_reach_into_entries(path):
    case = with_overrides(
        path,
        *("prior.rtol=1e-3", "prior.sd=auto", "pickle.samples=2e3", "solver.max_iterations=5"),
        *("heads.sd=0.1", "recharge=auto", "boundary.0.head=104", "boundary.1.head=100"),
    )
    prior, site = case.settings.prior, case.site
    assert (prior.rtol, prior.terms, prior.sd) == (1e-3, None, None)
    assert (case.settings.pickle.samples, case.settings.solver.max_iterations) == (2000, 5)
    assert list(site.heads.sd) == [0.1, 0.1] and site.recharge == 0
    assert list(site.boundary.head) == [104, 104, 100, 100]
    assert len(with_overrides(path, "boundary.1=auto").site.boundary.edges) == 2
    afresh = with_overrides(path, "prior=auto", "prior.ratio=1").settings.prior
    assert afresh.model_dump(exclude_none=True) == {"ratio": 1}


def test_a_path_in_an_override_is_beside_the_case_or_else_as_typed(path, monkeypatch):
    monkeypatch.chdir(path.parent / "data")
    for name in ("data/new.csv", r"data\new.csv", "new.csv"):
        assert len(with_overrides(path, f"heads={name}").site.heads) == 2


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("seed", "not KEY=VALUE"),
        ("heads={file=", "not valid TOML"),
        ("pickle.sample=5", 'Did you mean "samples"?'),
        ("prior.lenght=auto", 'Did you mean "length"?'),
        ("boundary.5.head=1", "Count the entries from 0"),
        ("boundary.head=1", "boundary.0.head"),
        ("prior.sd.x=1", "no keys of its own"),
    ],
)
def test_a_wrong_override_is_named(path, text, told):
    assert told in refusal(with_overrides, path, text)


def test_python_keys_may_be_numpy_values():
    mesh = rectangle()
    case = make_case(
        mesh=meshio.Mesh(mesh.points, [("quad", mesh.cells)]),
        boundary={"line": np.array([[0, 0], [0, 20]]), "head": np.float32(2)},
        refine=np.int8(1),
        recharge=np.array(0.5),
        method=np.str_("map"),
        prior={"terms": np.int64(7), "sd": np.float32(2), "length": None},
    )
    assert (len(case.input_mesh), len(case.site.mesh), case.site.recharge) == (8, 32, 0.5)
    assert list(case.site.boundary.head) == [2] * 4
    assert (case.settings.method, case.settings.prior.terms) == ("map", 7)


def test_reading_a_case_imports_nothing_heavy(path):
    code = "import sys, hanford_pickle as hp; hp.load_case(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, path], text=True).split()
    assert "meshio" in loaded
    assert not {"pandas", "scipy.spatial", "openpyxl", "matplotlib", "mpi4py"} & set(loaded)


def test_notes_name_files_as_the_case_does(tmp_path):
    (folder := tmp_path / "client" / "data").mkdir(parents=True)
    for path in (folder / "heads.csv", tmp_path / "far.csv"):
        path.write_text("x,y,head\n5,5,5\n15,5,\n")
    (folder.parent / "case.toml").write_text(f'heads = ["data/heads.csv", "{tmp_path}/far.csv"]')
    keys = {"mesh": rectangle(), "boundary": [{"group": "west", "head": 5}]}
    case = load_case(folder.parent, keys)
    assert [text.partition(":")[0] for text in case.warnings] == ["data/heads.csv", "far.csv"]
    assert str(tmp_path) not in str(case.warnings + case.readings)
