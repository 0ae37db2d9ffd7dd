"""The random sites with a recharge that varies, and a case that knows only its mean."""

import numpy as np

import hanford_pickle as hp
from hanford_pickle.mesh.locate import locate
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Record
from studies.random_sites import FAMILIES, draw_field
from studies.site_runs import WITH_INTERVALS, SiteRun

PATTERN = {"sd": 0.9, "length": 900.0, "smoothness": 1.5, "stretch": 1.0}
DECLARED = {"recharge_pattern": 1.0}


class UnevenRecharge(SiteRun):
    """Each method with ``recharge_pattern`` and without, and kriging."""

    def keys(self) -> dict:
        random = np.random.default_rng([FAMILIES[self.family], self.number, 2])
        site = self.site(flaw="inputs right")
        mesh, wells = site.true_keys["mesh"], site.keys["heads"]
        pattern = np.exp(draw_field(random, mesh.centroids, PATTERN))
        pattern /= np.average(pattern, weights=mesh.areas)
        head = site.true_head(recharge=site.keys["recharge"] * pattern)
        levels = head[locate(mesh, np.column_stack([wells["x"], wells["y"]]))]
        return site.keys | {"heads": wells | {"head": random.normal(levels, site.traits["noise"])}}

    def run(self, comm: MPI.Intracomm) -> Record:
        keys = self.keys()
        declared = keys | {"uncertain": keys.get("uncertain", {}) | DECLARED}
        record: Record = {"kriging": _scores(keys, "kriging", comm)}
        for method in WITH_INTERVALS:
            record[method] = [_scores(one, method, comm) for one in (keys, declared)]
        return record


class EvenRecharge(UnevenRecharge):
    """The same where the recharge does not vary, which is what declaring a pattern costs."""

    def keys(self) -> dict:
        return self.site().keys


def tabulate_recharge(truth: str, records: list[Record]) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    kriging = np.array([record["kriging"]["error"] for record in records])
    for method in WITH_INTERVALS:
        without, declared = (
            {
                key: np.array([one[method][k][key] for one in records])
                for key in records[0]["kriging"]
            }
            for k in (0, 1)
        )
        ratios = declared["error"] / without["error"]
        rows.append(
            {
                "Recharge": truth,
                "Method": method,
                "Error over that without the key": f"{np.median(ratios):.2f} ({ratios.max():.2f})",
                "Over kriging's, at worst": f"{max(declared['error'] / kriging):.2f}",
                "Worse than kriging without / with": " / ".join(
                    str(np.sum(one["error"] > kriging)) for one in (without, declared)
                ),
                "Coverage without / with": " / ".join(
                    f"{one['coverage'].mean():.0%}" for one in (without, declared)
                ),
                "Advised to add it": f"{without['advised'].sum()} of {len(records)}",
                "Smooth error without it": f"{without['smooth'].sum()} of {len(records)}",
            }
        )
    return rows


def _scores(keys: dict, method: str, comm: MPI.Intracomm) -> Record:
    result = hp.estimate(hp.Case(**keys), method, comm=comm)
    summary = result.summary
    return {
        "error": summary["relative_error"],
        "coverage": summary["coverage"],
        "advised": any("recharge_pattern" in warning for warning in summary["warnings"]),
        "smooth": bool((result.fields.get("head_map", result.head) != result.head).any()),
    }
