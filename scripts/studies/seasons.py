"""The seasons of an aquifer with storage, given as surveys.

Recharge, stages and pumps swing once a year. The truth is their periodic response on the finer
mesh, which is solved here with SciPy alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import spsolve

from hanford_pickle.mesh.locate import locate
from hanford_pickle.runtime.stack import MPI
from studies.ledger import Record, column
from studies.random_sites import FINER, WIDTH
from studies.site_runs import SiteRun, scores

YEAR, SEASONS, NOISE, DATUM_ERROR = 365.0, 4, 0.02, 0.05
STORATIVITIES = (0.05, 0.005, 0.001, 1e-4)
# The complex swing of each: recharge peaks in winter, stages in spring, and pumping in summer.
RECHARGE_SWING, STAGE_SWING, PUMPING_SWING = 0.8, -0.7j, -0.8


@dataclass(frozen=True)
class Seasons(SiteRun):
    """Bayes on the four seasons as surveys, and on their mean as one steady state."""

    storativity: float = 0.05

    @property
    def name(self) -> str:
        return f"{super().name}-{self.storativity:g}"

    def cases(self) -> tuple[dict, dict]:
        """The keys of the case with the seasons, and of that with their mean."""
        traits = {"heads": 30, "tests": 6, "pumps": 4, "stated": False}
        site = self.site(mesh="squares", flaw="inputs right", **traits)
        keys, fine = site.keys, site.true_keys["mesh"]
        wells, pumps = keys.pop("heads"), keys["pumping"]
        at_wells, at_pumps = (
            locate(fine, np.column_stack([t["x"], t["y"]])) for t in (wells, pumps)
        )
        supply = RECHARGE_SWING * keys["recharge"] * fine.areas
        np.add.at(supply, at_pumps, -PUMPING_SWING * pumps["rate"])
        swing = _periodic_head(site.true_field, site.traits["cells"], supply, self.storativity)

        random = np.random.default_rng([self.number, 5])
        mean = site.true_head()[at_wells] + DATUM_ERROR * random.standard_normal(len(at_wells))
        surveys = []
        for number, turn in enumerate(np.exp(2j * np.pi * np.arange(SEASONS) / SEASONS)):
            levels = random.normal(mean + (swing[at_wells] * turn).real, NOISE)
            shift = float((STAGE_SWING * turn).real)
            surveys.append(
                {
                    "name": f"season {number + 1}",
                    "heads": wells | {"head": levels},
                    "recharge": keys["recharge"] * float(1 + (RECHARGE_SWING * turn).real),
                    "pumping": pumps | {"rate": pumps["rate"] * (1 + (PUMPING_SWING * turn).real)},
                    "boundary": [{"name": name, "shift": shift} for name in ("west", "east")],
                }
            )
        for river, name in zip(keys["boundary"], ("west", "east"), strict=True):
            river["name"] = name
        mean = np.mean([survey["heads"]["head"] for survey in surveys], axis=0)
        return keys | {"survey": surveys}, keys | {"heads": wells | {"head": mean}}

    def run(self, comm: MPI.Intracomm) -> Record:
        seasons, mean = (scores(keys, "bayes", comm) for keys in self.cases())
        return {"seasons": seasons, "mean": mean}


def tabulate_seasons(storativity: float, records: list[Record]) -> dict[str, object]:
    ratios = column(records, "seasons", "error") / column(records, "mean", "error")
    kept = ratios[column(records, "seasons", "trusted")]
    return {
        "Storativity": f"{storativity:g}",
        "Status 4": f"{len(ratios) - len(kept)} of {len(ratios)}",
        "Error of all": f"{np.median(ratios):.2f} ({ratios.max():.2f})",
        "Error of the others": f"{np.median(kept):.2f} ({kept.max():.2f})" if len(kept) else "",
    }


def _periodic_head(
    field: np.ndarray, cells: tuple[int, int], supply: np.ndarray, storativity: float
) -> np.ndarray:
    """The complex swing of the head in each fine square, between two rivers that swing too."""
    matrix, to_rivers = fine_network(field, cells)
    storage = 2j * np.pi / YEAR * storativity * (WIDTH / cells[0] / FINER) ** 2
    matrix = (matrix + storage * eye_array(len(field))).tocsc()
    return spsolve(matrix, supply + STAGE_SWING * to_rivers.sum(axis=0))


def fine_network(field: np.ndarray, cells: tuple[int, int]) -> tuple[csr_array, np.ndarray]:
    """The steady flow's matrix on the fine squares, and their conductances to each river."""
    index = np.arange(len(field)).reshape(cells[0] * FINER, -1)
    one, other = (
        np.append(along.ravel(), across.ravel())
        for along, across in ((index[:-1], index[:, :-1]), (index[1:], index[:, 1:]))
    )
    conductances = 2 / (np.exp(-field[one]) + np.exp(-field[other]))
    links = coo_array((conductances, (one, other)), shape=(len(field), len(field)))
    links = (links + links.T).tocsr()
    to_rivers = 2 * np.exp(field) * [np.isin(index.ravel(), side) for side in index[[0, -1]]]
    return diags_array(links.sum(axis=1) + to_rivers.sum(axis=0)) - links, to_rivers
