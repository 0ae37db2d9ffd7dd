"""Capture, travel times and depletion on the random sites, against those of the finer model."""

import numpy as np

import hanford_pickle as hp
from hanford_pickle.mesh.locate import locate
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Record
from studies.random_sites import HEIGHT, WIDTH
from studies.site_runs import WITH_INTERVALS, SiteRun

AQUIFER = {"porosity": 0.25, "thickness": 20.0}
RIVERS, WELL = ("west", "east"), "supply"
# Times the mean T. The well then draws on a tenth to a third of the site, or on a river too.
RATE = 6.0


class PathsRun(SiteRun):
    """A supply well is planned on a site that has none, and so was not seen by the estimate.

    The truth is tracked on the finer mesh, from the centres of the user's cells. Kriging and the
    estimates get the same case, with whatever input it has wrong.
    """

    def run(self, comm: MPI.Intracomm) -> Record:
        site = self.site(pumps=0)
        mesh, fine = site.keys["mesh"], site.true_keys["mesh"]
        spot = np.random.default_rng(self.number).uniform([0.6, 0.3], [0.8, 0.7]) * [WIDTH, HEIGHT]
        x, y = fine.centres[
            locate(fine, mesh.centres[np.hypot(*(mesh.centres - spot).T).argmin()])
        ].T
        rate = RATE * np.exp(site.true_field.mean())
        plan = {"pumping": {"name": [WELL], "x": x, "y": y, "rate": [rate]}}
        starts = {"x": mesh.centres[:, 0], "y": mesh.centres[:, 1]}

        keys, true_keys = map(_with_names, (site.keys, site.true_keys))
        before = hp.solve(hp.Case(**true_keys), np.exp(site.true_field), comm=comm)
        true_case = hp.Case(**true_keys, **plan, paths=AQUIFER | {"starts": starts})
        truth = hp.solve(true_case, estimate=before, comm=comm).summary
        is_captured = np.array([one["capture"].get(WELL, 0.0) for one in truth["paths"]["starts"]])
        times = np.array([one["travel_time"] for one in truth["paths"]["starts"]])
        depletion = np.array([truth["changes"][river]["inflow"] for river in RIVERS])

        record: Record = {}
        for method in ("kriging", *WITH_INTERVALS):
            case = hp.Case(**keys, realisations=0 if method == "kriging" else 100)
            estimate = hp.estimate(case, method, comm=comm)
            planned = hp.Case(**keys, **plan, paths=AQUIFER)
            found = hp.solve(planned, estimate=estimate, force=True, comm=comm)
            fields, changes = found.fields, [found.summary["changes"][river] for river in RIVERS]
            misses = np.abs([one["inflow"] for one in changes] - depletion)
            with np.errstate(divide="ignore", invalid="ignore"):  # The well's own cell has no time.
                time_error = np.nanmedian(np.abs(np.log(fields["travel_time"] / times)))
            record[method] = {
                "brier": float(np.mean((found.capture_map(WELL) - is_captured) ** 2)),
                "time_error": float(time_error),
                "depletion_error": float(misses.mean() / rate),
            }
            if method != "kriging":
                is_held = (fields["travel_time_low"] <= times) & (
                    times <= fields["travel_time_high"]
                )
                record[method]["times_held"] = float(is_held.mean())
                sds = np.array([one["sd"] for one in changes])
                record[method]["depletion_held"] = float(np.mean(misses <= 1.96 * sds))
        return record


def tabulate_paths(records: list[Record]) -> list[dict[str, object]]:
    """Means over the sites."""
    rows: list[dict[str, object]] = []
    for method in records[0]:
        mean = {key: np.mean([one[method][key] for one in records]) for key in records[0][method]}
        ratios = [one[method]["brier"] / one["kriging"]["brier"] for one in records]
        held = {key: f"{mean[key]:.0%}" for key in mean if key.endswith("held")}
        rows.append(
            {
                "Method": method,
                "Sites": len(records),
                "Brier score of capture": f"{mean['brier']:.4f}",
                "Over kriging's: median (largest)": f"{np.median(ratios):.2f} ({max(ratios):.2f})",
                "Median error of ln time": f"{mean['time_error']:.2f}",
                "Times held": held.get("times_held", ""),
                "Error of depletion, of the rate": f"{mean['depletion_error']:.1%}",
                "Depletions held": held.get("depletion_held", ""),
            }
        )
    return rows


def _with_names(keys: dict) -> dict:
    named = [entry | {"name": name} for entry, name in zip(keys["boundary"], RIVERS, strict=True)]
    return keys | {"boundary": named}
