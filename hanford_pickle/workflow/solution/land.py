"""What the land surface adds to a run: the scale of seepage, two fields and a warning."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.case import Case
from hanford_pickle.inputs.origin import counted, point
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.site import seepage
from hanford_pickle.site.site import Site

NEGLIGIBLE = 1e-3  # Heads may stand above the land by this share of their range without a remark.


def site_to_solve(case: Case, log_field: Floats, is_conductivity: bool = False) -> Site:
    """The case's site. If the case expects nothing of T, this field scales its free seepage."""
    site = case.site
    if not site.has_free_seepage or seepage.expected_transmissivity(site, case.settings.prior.mean):
        return site
    thickness = seepage.thickness_when_full(site) if is_conductivity else 1.0
    typical = np.exp(site.mesh.mean(log_field)) * thickness
    return seepage.with_free_seepage(site, seepage.FREE * typical)


def site_to_forecast(case: Case, log_transmissivity: Floats, summary: Mapping[str, Any]) -> Site:
    """Free seepage stays as the estimate had it, so that it adds nothing to the drawdown."""
    if case.site.has_free_seepage and (conductance := summary.get("seepage_conductance")):
        return seepage.with_free_seepage(case.site, conductance)
    if case.site.has_free_seepage and "seepage" not in summary.get("water_balance", ["seepage"]):
        raise InputError(
            f"{case.source}, key seepage",
            "water seeps out at the land, and in the estimate none did, which would show as a "
            "drawdown",
            "Write seepage = false, or estimate again",
        )
    return site_to_solve(case, log_transmissivity)


def land_summary(site: Site) -> dict[str, float]:
    if not site.has_free_seepage:
        return {}
    largest = site.mesh.collect(site.seepage.conductance.max(initial=0.0))
    return {"seepage_conductance": float(max(largest))}


def land_fields(site: Site, head: Floats) -> dict[str, Floats]:
    """The depth to water, and the seepage as an outflow per area."""
    fields: dict[str, Floats] = {} if site.land is None else {"depth_to_water": site.land - head}
    if site.seepage_conductance is not None:
        fields["seepage"] = np.abs(site.seeps(head)) / site.mesh.areas
    return fields


def of_heads_above_land(site: Site, head: Floats) -> Iterator[str]:
    if site.seepage_conductance is None:  # The case has no land, or says that it is confined.
        return
    excess, pairs = (
        head - site.spill_level,
        site.mesh.edge_cells[site.mesh.edge_cells[:, 1] != NONE],
    )
    # A cell at the rim of the clay is partly confined.
    excess[pairs[(site.seepage_conductance[pairs] == 0).any(axis=1)]] = -np.inf
    yield from site.mesh.summarise(lambda *whole: [*_of_excess(site, *whole)], excess, head)


def _of_excess(site: Site, excess: Floats, head: Floats) -> Iterator[str]:
    if count := np.count_nonzero(excess > NEGLIGIBLE * np.ptp(head) + 1e-9 * np.abs(head).max()):
        yield (
            f"The water table is above the land in {counted(int(count), 'cell')} "
            f"({count / len(head):.1%}), by up to {excess.max():.3g} at "
            f"{point(site.mesh.whole.centroids[excess.argmax()])}. More water arrives than the "
            "conductance of seepage lets out: check the inflows there, or give a larger "
            "conductance per area as seepage."
        )
