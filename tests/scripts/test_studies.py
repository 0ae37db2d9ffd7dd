import csv
from dataclasses import dataclass

import numpy as np
import pytest
from reproduce_paper import KEYS, PUBLISHED
from studies import markdown
from studies.hanford_runs import Experiment
from studies.ledger import Ledger
from yardsticks import plain_recipe

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from tests.aquifers import rms, valley


@dataclass(frozen=True)
class Job:
    name: str
    answer: int | None

    def run(self, comm):
        if self.answer is None:
            raise KeyboardInterrupt
        return {"answer": self.answer}


def test_an_interrupted_study_carries_on_where_it_stopped(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        Ledger(tmp_path).share_out([Job("first", 1), Job("second", None)])
    ledger, jobs = Ledger(tmp_path), [Job("first", None), Job("second", 2)]
    ledger.share_out(jobs)
    assert [ledger[job]["answer"] for job in jobs] == [1, 2]


def test_the_manual_quotes_every_published_range_and_meets_it(hanford_data):
    published = hanford_data.parent / "paper-results.csv"
    if not published.exists():
        pytest.skip(f"{published} is missing")
    quoted = {
        tuple(row[key].lower() for key in ("Field", "Mesh", "Inflow", "Tests", "Method")): row
        for row in markdown.read_rows(PUBLISHED.read_text())
        if "Published" in row
    }
    for line in list(csv.reader(published.read_text().splitlines()))[1:]:
        row = quoted[tuple(line[:5])]
        assert f"{row['Published']}–{row['Published largest']}".split("–") == line[5:]
        assert float(row["Median"]) <= float(line[6])


@pytest.mark.parametrize(
    "run", [("rf1", "1x", 200, 0, "unknown", "map"), ("rf2", "1x", 100, 0, "known", "pickle")]
)
def test_rows_of_the_paper_come_out_as_the_manual_says(hanford_data, run):
    field, mesh, tests, _, inflow, method = run
    (row,) = (
        row
        for row in markdown.read_rows(PUBLISHED.read_text())
        if "Published" in row
        and [row[key].lower() for key in KEYS] == [field, mesh, str(tests), method, inflow]
    )
    error = Experiment(hanford_data, *run).run(MPI.COMM_SELF)["relative_error"]
    low, high = map(float, row["Range"].split("–"))
    assert 0.99 * low <= error <= 1.01 * high  # The table has three digits.
    assert error <= float(row["Published"].split("–")[1])


@pytest.mark.parametrize(("method", "within"), [("pickle", 0.02), ("map", 2e-3)])
def test_the_plain_recipe_and_the_product_find_the_same_field(method, within):
    case = valley(
        prior={"mean": 5.0, "terms": 150},
        pickle={"alpha": 1e-4, "beta": 10.0, "head_terms": 200, "samples": 1500},
        map={"gamma": 1e-3},
    )
    field, found = getattr(plain_recipe, f"run_{method}")(case, plain_recipe.Flow(case.site))
    result = hp.estimate(case, method)
    assert rms(result.log_transmissivity - field) < within < 0.1 * np.std(field)
    assert result.summary["objective"] == pytest.approx(found.cost, rel=5 * within)
