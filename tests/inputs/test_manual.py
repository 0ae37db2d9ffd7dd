"""The tutorial and the page on the case file say what the product does."""

import json
import re
import shlex
import shutil

import numpy as np
import openpyxl
import pytest

from hanford_pickle import load_result
from hanford_pickle.inputs.keys import BoundaryChange, BoundaryKeys, CaseKeys
from hanford_pickle.inputs.schema import LayerEntry, PathsKeys, TransientKeys
from hanford_pickle.inputs.tables.spec import TableSpec
from hanford_pickle.site.settings import Section
from tests.support import CHECKOUT, run_cli, run_python

TUTORIAL = CHECKOUT / "meshes" / "tutorial"


def blocks(page):
    """The language and the text of each fenced block of a page, or of a section as in a link."""
    name, _, anchor = page.partition("#")
    text = (CHECKOUT / "docs" / name).read_text(encoding="utf-8")
    if anchor:
        (text,) = (part for part in text.split("\n## ") if part.lower().startswith(f"{anchor}\n"))
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def follow_tutorial(folder, page="tutorial.md"):
    """Do as the page says, and compare what it quotes with what was printed."""
    printed = ""
    for language, text in blocks(page):
        if language == "toml":
            (folder / "case.toml").write_text(text, encoding="utf-8")
        elif language == "text":
            assert set(text.splitlines()) <= set(printed.splitlines())
        for line in text.splitlines() if language == "sh" else []:
            match shlex.split(line):
                case ["cp", "-r", source, target]:
                    shutil.copytree(CHECKOUT / source, folder / target)
                case ["python", script, *arguments]:
                    run = run_python(CHECKOUT / script, *arguments, cwd=folder)
                    assert run.returncode == 0, run.stderr
                case ["cd", target]:
                    folder /= target
                case ["hanford-pickle", *arguments]:
                    run = run_cli(*arguments, cwd=folder)
                    assert run.returncode == 0, run.stderr
                    printed = run.stdout
                case _:
                    pytest.fail(f"The test cannot follow: {line}")
    return folder


def test_the_tutorial_gives_what_it_promises(tmp_path):
    folder = follow_tutorial(tmp_path)
    assert "MW-" in (folder / "results" / "report.html").read_text(encoding="utf-8")
    result = load_result(folder / "results")
    assert result.summary["water_balance"]["inflow_boundaries"] == pytest.approx(5000, rel=0.1)
    kriging, bayes = (
        json.loads((folder / name / "summary.json").read_bytes())["relative_error"]
        for name in ("kriged", "results")
    )
    assert kriging > 1.7 * bayes
    drawdown = load_result(folder / "more-pumping").fields["drawdown"]
    assert drawdown.argmax() in result.sources["cell"] and drawdown.mean() > 0


def test_the_tutorial_on_surveys_gives_what_it_promises(tmp_path):
    folder = follow_tutorial(tmp_path, "surveys.md#tutorial")
    one, four = (load_result(folder / name) for name in ("one", "four"))
    assert four.summary["relative_error"] < 0.5 * one.summary["relative_error"]
    assert [row["name"] for row in four.summary["surveys"]] == ["spring", "summer", "drought"]
    assert set(four.wells["name"][four.wells["suspect"]]) == {"OW-07"}
    assert "drought" in (folder / "four" / "report.html").read_text(encoding="utf-8")
    forecast = load_result(folder / "drier")
    assert 0 < (four.fields["head_3"] - forecast.fields["head_3"]).mean() < 0.71


def test_the_script_makes_the_tutorial_files(tmp_path):
    run = run_python(TUTORIAL / "make_tutorial.py", tmp_path)
    assert run.returncode == 0, run.stderr
    for name in ("levels.csv", "rates.csv"):
        assert (tmp_path / name).read_text() == (TUTORIAL / name).read_text()
    for path in (TUTORIAL / "years").iterdir():  # A simulated level may round the other way.
        made, kept = (
            np.loadtxt(folder / "years" / path.name, str, delimiter=",", skiprows=1, ndmin=2)
            for folder in (tmp_path, TUTORIAL)
        )
        np.testing.assert_array_equal(made[:, :-1], kept[:, :-1])
        assert made[:, -1].astype(float) == pytest.approx(kept[:, -1].astype(float), abs=0.025)
    for name in ("river.csv", "truth.csv"):
        made, kept = (np.loadtxt(f / name, delimiter=",", skiprows=1) for f in (tmp_path, TUTORIAL))
        np.testing.assert_array_equal(made, kept)
    made, kept = (
        [list(sheet.values) for sheet in openpyxl.load_workbook(folder / "survey.xlsx")]
        for folder in (tmp_path, TUTORIAL)
    )
    assert made == kept


def test_every_key_is_documented():
    names = ("case-file", "surveys", "pumping-test-data", "layers", "results")
    page = "".join((CHECKOUT / "docs" / f"{name}.md").read_text(encoding="utf-8") for name in names)
    sections = [type(value) for _, value in CaseKeys(mesh="") if isinstance(value, Section)]
    keys = {
        key
        for model in (
            CaseKeys,
            BoundaryKeys,
            BoundaryChange,
            TableSpec,
            TransientKeys,
            LayerEntry,
            PathsKeys,
            *sections,
        )
        for key in model.model_fields
    }
    assert {key for key in keys if not re.search(rf"`\[*{key}\]*`", page)} == set()


def test_the_python_example_prints_what_it_says():
    (example,) = (text for language, text in blocks("case-file.md") if language == "python")
    assert run_python("-c", example).stdout == example.rpartition("# ")[2]


def test_every_link_leads_to_a_file_and_a_heading():
    def prose(page):
        return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))

    def anchors(page):
        headings = re.findall(r"(?m)^#+ (.*)", prose(page))
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    broken = []
    for page in [CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md")]:
        for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"\s]+)', prose(page)):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []
