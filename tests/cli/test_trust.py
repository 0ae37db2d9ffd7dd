"""What the commands say and store of a result, and what they refuse to do with it."""

import re
from dataclasses import replace

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.cli.closing import tell_of_result
from hanford_pickle.cli.ending import status_of
from tests.results.samples import estimated
from tests.support import run_cli

CAUSE = "The heads <b>contradict</b> the tests."
ADOPTED = {"name": "recharge", "gain": 31.4, "outcome": "It is 2.5 times the case's."}
UNTRUSTED = {"trusted": False, "contradictions": [CAUSE], "adopted": [ADOPTED]}


def test_distrust_goes_before_a_failure_to_converge():
    found = [status_of(trusted, converged) for trusted in (1, 0) for converged in (1, 0)]
    assert found == [0, 3, 4, 4]


def test_the_report_and_the_closing_message_give_the_cause_and_what_was_adopted(tmp_path, capsys):
    result = estimated()
    result.summary |= UNTRUSTED | {"units": {"length": "ft", "time": "day"}}
    # The last two rows become observations of a user's own kind, which have no place.
    result.wells["kind"] = np.append(result.wells["kind"][:-2], ["seismic $x^$"] * 2)
    result.wells["x"][-2:] = result.wells["y"][-2:] = np.nan
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("The heads &lt;b&gt;contradict") < page.index("<h1>")
    assert re.search(r"recharge</td>.*It is 2.5 times.*31.4", page)
    assert "T is in ft²/day" in page and "2 seismic $x^$ observations" in page

    tell_of_result(hp.load_result(tmp_path).summary, tmp_path, True, False)
    told = capsys.readouterr().out
    assert CAUSE in told and ADOPTED["outcome"] in told


@pytest.mark.parametrize("fault", [UNTRUSTED, {"converged": False}])
def test_an_export_of_an_unsound_result_has_to_be_forced(tmp_path, fault):
    result = estimated()
    result.summary |= fault
    with pytest.raises(hp.InputError, match=r"not to be used.*--force"):
        hp.export_gis(result, tmp_path / "gis")
    assert not (tmp_path / "gis").exists()
    assert hp.export_gis(result, tmp_path / "gis", force=True)[0].startswith("Warning: The ")


def test_a_forecast_from_an_untrusted_result_has_to_be_forced_and_is_marked(strip):
    result = hp.solve(hp.load_case(strip), 4.0)
    result.summary |= UNTRUSTED
    result.save(strip / "out", report=False)
    command = ("solve", "case.toml", "--estimate", "out", "-o", "plan", "--no-report", "--quiet")
    for options, status in (((), 2), (("--force",), 4)):
        run = run_cli(*command, *options, ranks=2, cwd=strip)
        assert (run.returncode, run.stderr.count(CAUSE)) == (status, 1)
    assert hp.load_result(strip / "plan").summary["adopted"] == [ADOPTED]


def test_no_stored_file_holds_a_folder(strip):
    with (strip / "heads.csv").open("a") as heads:
        heads.write("9.5,0.5,14\n")  # Outside the mesh.
    (strip / "field.csv").write_text("transmissivity\n" + "4\n" * 32)
    case = hp.load_case(strip, {"heads": strip / "heads.csv", "method": "map"})
    result = hp.solve(case, strip / "field.csv")
    assert "heads.csv" in result.summary["warnings"][0]
    result.save(strip / "out")
    hp.export_gis(strip / "out", strip / "out")
    validation = hp.validate(case, folds=2)
    validation.save(strip / "out")
    assert len(files := [*(strip / "out").iterdir()]) > 10
    assert not [path.name for path in files if strip.name.encode() in path.read_bytes()]

    contradicted = replace(validation, contradictions=[CAUSE])
    assert not contradicted.trusted
    assert contradicted.answer.startswith(f"Do not trust the map. {CAUSE}")
