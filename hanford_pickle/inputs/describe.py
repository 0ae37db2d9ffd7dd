"""Says what was understood of a case, for its author to check."""

from collections.abc import Iterator

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inputs.barriers import describe_barriers
from hanford_pickle.inputs.boundaries import summarise
from hanford_pickle.inputs.case import Case
from hanford_pickle.inputs.history.describe import describe_history
from hanford_pickle.inputs.lakes import describe_nodes
from hanford_pickle.inputs.layers import describe_layers
from hanford_pickle.inputs.origin import counted, listing, span, value_range
from hanford_pickle.inputs.paths import describe_paths
from hanford_pickle.inputs.transient.describe import describe_transient
from hanford_pickle.mesh.stack import NODE
from hanford_pickle.site.site import Observations, Site


def describe(case: Case) -> list[str]:
    """The lines that ``check`` prints: how files were read, what they hold, and any warnings."""
    site = case.site
    lines = [f"Case: {case.source}", *(f"  {reading}" for reading in case.readings)]
    lines += [*_mesh(case), *describe_layers(site), *describe_nodes(site)]
    lines += [_boundary(site), *_observed(site)]
    tests = f"{'Conductivity' if site.tests_give_conductivity else 'Transmissivity'} tests"
    lines.append(_observations(tests, site.tests, np.exp(site.tests.values)))
    if site.bottom is not None and site.layer_bottom is None:
        top = "" if site.top is None else f", confined above {value_range(site.top)}"
        lines.append(f"Water table: bottom {value_range(site.bottom)}{top}")
    if site.land is not None:
        seepage = f", with seepage from {counted(len(site.seepage), 'cell')} where water reaches it"
        lines.append(f"Land: {value_range(site.land)}{seepage if len(site.seepage) else ''}")
    lines += _sources(site)
    lines += describe_barriers(site.barriers)
    for survey, state in zip(site.surveys, site.states[1:], strict=True):
        lines.append(f'Survey "{survey.name}":')
        lines += [f"  {line}" for line in (*_observed(state), _boundary(state), *_sources(state))]
    if site.transient is not None:
        lines += describe_transient(site.transient)
    if site.history is not None:
        lines += describe_history(site.history)
    lines += describe_paths(case.paths)
    if factors := site.uncertain.declared:
        lines.append(f"Uncertain: {', '.join(f'{k} (log sd {sd:g})' for k, sd in factors.items())}")
    if case.reference is not None:
        lines.append(f"Reference: T {value_range(np.exp(case.reference))}")
    lines.append(f"Settings: {', '.join(_settings(case))}")
    return lines + [f"Warning: {warning}" for warning in case.warnings]


def _boundary(site: Site) -> str:
    mesh = site.mesh
    rim = mesh.layer[mesh.edge_cells[mesh.boundary_edges, 0]] != NODE
    closed = int(rim.sum()) - len(site.boundary.edges)
    return f"Boundary: {summarise(site.boundary)}; no flow on {counted(closed, 'edge')}"


def _observed(site: Site) -> Iterator[str]:
    yield _observations("Heads", site.heads, site.heads.values)
    if len(flows := site.flows):
        yield f"Measured flows: {len(flows)}, into the aquifer {value_range(flows.values)}"


def _mesh(case: Case) -> Iterator[str]:
    mesh = case.input_mesh
    counts = np.bincount(np.minimum(mesh.corners.counts, 5), minlength=6)[3:].tolist()
    shapes = zip(counts, ("triangle", "quadrilateral", "polygon"), strict=True)
    kinds = " and ".join(counted(count, shape) for count, shape in shapes if count)
    kinds += "" if mesh.own_centres is None else ", with centres of their own"
    yield f"Mesh: {len(mesh):,} cells ({kinds}), area {mesh.areas.sum():.7g}, {span(mesh.points)}"
    if mesh.edge_groups:
        yield f"  groups of edges: {listing(list(mesh.edge_groups), 30)}"
    if case.refine:
        yield f"  refined {counted(case.refine, 'time')}, to {len(mesh) * 4**case.refine:,} cells"


def _observations(title: str, wells: Observations, values: Floats) -> str:
    if not len(wells):
        return f"{title}: none"
    line = f"{title}: {len(wells)} in {counted(len(np.unique(wells.cells)), 'cell')}"
    stated = wells.sd[~np.isnan(wells.sd)]
    sd = f"sd {value_range(stated)} for {len(stated)}" if len(stated) else "no sd stated"
    return f"{line}, values {value_range(values)}, {sd}"


def _sources(site: Site) -> Iterator[str]:
    if np.any(site.recharge):
        total = (site.cell_recharge * site.mesh.areas).sum()
        yield f"Recharge: {value_range(np.asarray(site.recharge))} per area, {total:.6g} in all"
    if len(rates := site.pumping.values):
        line = f"Pumping: {counted(len(rates), 'well')}, {rates[rates > 0].sum():.6g} taken out"
        yield line + (f", {-rates[rates < 0].sum():.6g} injected" if (rates < 0).any() else "")
    for title, rows in (("Leakage", site.leakage), ("Drains", site.drains)):
        if len(rows):
            yield (
                f"{title}: {counted(len(np.unique(rows.cells)), 'cell')}, "
                f"{'head' if rows is site.leakage else 'elevation'} {value_range(rows.values)}, "
                f"conductance {rows.conductance.sum():.6g} in all"
            )
    if len(fixed := site.fixed_heads):
        yield f"Fixed heads: {counted(len(fixed), 'cell')}, head {value_range(fixed.values)}"


def _settings(case: Case) -> Iterator[str]:
    yield f"method = {case.settings.method}"
    for key, value in case.settings.model_dump(exclude_unset=True, exclude={"method"}).items():
        if isinstance(value, dict):
            yield from (f"{key}.{name} = {inner}" for name, inner in value.items())
        else:
            yield f"{key} = {value}"
