"""The benchmark's arithmetic, on made-up times."""

import sys
from itertools import product

import numpy as np
import pytest
from studies import speed_tables, timing
from studies.cost_model import SERIAL_STAGES, CostModel
from studies.timing import in_turns


def record(wall, serial, ranks, cells=1000):
    stages = dict.fromkeys(SERIAL_STAGES, serial / len(SERIAL_STAGES))
    return {"wall": wall, "walls": [wall], "seconds": stages, "ranks": ranks, "cells": cells}


def test_commands_take_turns_until_each_has_had_its_time():
    calls, walls = [], {"quick": iter([3, 1, 9, 2, 4]), "slow": iter([20, 40])}

    def run(name):
        calls.append(name)
        return {"wall": next(walls[name]), "turn": calls.count(name)}

    records = in_turns({"quick": lambda: run("quick"), "slow": lambda: run("slow")}, seconds=30)
    assert calls == ["quick", "slow", "quick", "slow", "quick", "quick", "quick"]
    assert (records["quick"]["wall"], records["quick"]["turn"]) == (3, 1)
    assert (records["slow"]["wall"], records["slow"]["walls"]) == (30, [20, 40])


@pytest.mark.parametrize("seed", range(3))
def test_the_cost_model_recovers_the_costs_that_made_the_times(seed):
    a, b, c, d = np.random.default_rng(seed).uniform(0.5, 2, 4) * [2, 1e-4, 5, 1e-3]

    def timed(cells, ranks):
        serial = a + b * cells
        return record(serial + (c + d * cells) / ranks, serial / 2, ranks, cells)

    model = CostModel.fit([timed(*run) for run in product((6000, 24_000, 96_000), (1, 2))])
    assert model.seconds(10**6, 64) == pytest.approx(timed(10**6, 64)["wall"])


def test_the_bounds_on_a_speed_up():
    row = speed_tables.speed_up(record(20, 5, 1), record(16, 5, 2), copies=record(22, 5, 1))
    assert row["Ratio"] == "1.25"
    assert (row["Ratio they allow"], row["Ratio the cores allow"]) == ("1.60", "1.82")


def test_a_commands_memory_is_its_own_and_not_the_benchmarks(tmp_path):
    ballast, summary = np.ones(2**26), tmp_path / "summary.json"
    summary.write_text("{}")
    found = timing.time_command([sys.executable, "-c", "b'x' * 2**27"], 1, summary)
    assert 1 / 8 < found["gib"] < ballast.nbytes / 2**31
