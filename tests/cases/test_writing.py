import errno
import shutil
import tomllib

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.cases import writing
from hanford_pickle.mesh.mesh import NONE, Mesh

# A triangle, a quadrilateral and a triangle, in map coordinates.
POINTS = np.array([(0, 0), (1, 0), (2, 0), (3, 0), (1, 1), (2, 1)]) * np.pi + [4e5, 5e6]
MESH = Mesh(POINTS, np.array([[0, 1, 4, NONE], [1, 2, 5, 4], [2, 3, 5, NONE]]))
KEYS = {"reference": "field.csv", "boundary": [{"file": "river.csv"}], "prior": {"mean": 7.0}}
FIELD = np.log([2.0, 3.0, 5.0])
TABLES = {
    "field.csv": {"log_transmissivity": FIELD},
    "river.csv": {"x": POINTS[:1, 0] + np.pi / 2, "y": POINTS[:1, 1], "head": np.array([1 / 3])},
}


def test_a_case_comes_back_with_every_digit_and_in_order(tmp_path):
    case = hp.load_case(writing.write_case(tmp_path / "new/site", KEYS, MESH, TABLES))
    np.testing.assert_array_equal(case.site.mesh.centroids, MESH.centroids)
    np.testing.assert_array_equal(case.reference, FIELD)
    assert case.site.boundary.head.tolist() == [1 / 3]
    assert case.settings.prior.mean == 7


def test_a_user_can_append_a_boundary():
    text = writing.format_case(KEYS, "Two\nlines") + '[[boundary]]\ngroup = "lake"\n'
    assert tomllib.loads(text) == KEYS | {"boundary": [{"file": "river.csv"}, {"group": "lake"}]}


def test_a_case_is_replaced_only_when_asked_and_then_wholly(tmp_path):
    writing.write_case(tmp_path, KEYS, MESH, TABLES, comment="Two\n\nparts")
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(hp.InputError, match=r"case\.toml.*--overwrite"):
        writing.write_case(tmp_path, KEYS, MESH, TABLES)
    writing.write_case(tmp_path, {}, MESH, {}, overwrite=True)
    assert {path.name for path in tmp_path.iterdir()} == {"case.toml", "mesh.vtu", "notes.txt"}


@pytest.mark.parametrize("name", ["case.toml", "mesh.vtu", "river.csv"])
@pytest.mark.parametrize("written", ["never", "now", "by version 0.1"])
def test_a_file_that_the_user_wrote_or_edited_is_never_replaced(tmp_path, name, written):
    comment = "The Hanford Site: 1x mesh"
    if written != "never":
        writing.write_case(tmp_path, KEYS, MESH, TABLES, comment=comment)
    if written == "by version 0.1":
        text = writing.format_case({"mesh": "mesh.vtu", **KEYS}, comment)
        (tmp_path / "case.toml").write_text(text)
        shutil.copytree(tmp_path, copy := tmp_path / "untouched")
        writing.write_case(copy, KEYS, MESH, TABLES, overwrite=True)
    path = tmp_path / name
    own = {"mesh.vtu": "<VTKFile/>", "river.csv": "x,y,head\n1,2,3\n"}.get(name)
    own = own or (path.read_text() if path.exists() else "") + "[uncertain]\nrecharge = 0.5\n"
    path.write_text(own)
    for overwrite in (False, True):
        with pytest.raises(hp.InputError, match=f"{name}.*Rename it"):
            writing.write_case(tmp_path, KEYS, MESH, TABLES, overwrite)
    assert path.read_text() == own


def test_a_failure_half_way_leaves_nothing(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(writing, "write_table", full_disk)
    with pytest.raises(OSError, match="No space"):
        writing.write_case(tmp_path / "site", KEYS, MESH, TABLES)
    assert not list(tmp_path.iterdir())
