from dataclasses import replace

import numpy as np
import pytest

from hanford_pickle.inputs.meshes import read_mesh
from hanford_pickle.mesh.locate import locate
from hanford_pickle.site.refine import coarsen, finer_meshes, refine_mesh, refine_site
from hanford_pickle.site.site import KNOWN, Boundary, HeadDependent, Observations, Points, Site
from tests.site.shapes import clean, grid, hanford_arrays, rough_grid


def by_parent(values, times):
    return values.reshape(-1, 4**times).sum(axis=1)


@pytest.mark.parametrize("seed", range(5))
def test_children_tile_their_parent(seed):
    mesh = clean(*rough_grid(seed))
    fine = refine_mesh(mesh, 2)
    assert len(clean(fine.points, fine.cells).boundary_edges) == 4 * 22
    assert np.array_equal(locate(mesh, fine.centroids), np.arange(len(mesh)).repeat(16))
    assert by_parent(fine.areas, 2) == pytest.approx(mesh.areas)
    # The mean of a linear field is its value at the centroid.
    assert coarsen(fine, fine.centroids @ (2, -3), 2) == pytest.approx(mesh.centroids @ (2, -3))


@pytest.mark.parametrize("dent", [1.45, 1.9, 2, 2.1])
@pytest.mark.parametrize("first", range(4))
def test_a_dented_cell_never_folds(dent, first):
    mesh = clean([[0, 0], [4, 0], [dent, dent], [0, 4]], [np.roll([0, 1, 2, 3], first)])
    fine = refine_mesh(mesh, 5)
    assert len(clean(fine.points, fine.cells)) == 1024
    assert fine.areas.min() > mesh.areas[0] / 1024 / 2


def test_hanford_four_times(hanford_data):
    mesh = clean(*hanford_arrays(hanford_data, "1x"))
    fine = refine_mesh(mesh, 4)
    assert len(clean(fine.points, fine.cells)) == 377_600
    assert by_parent(fine.areas, 4) == pytest.approx(mesh.areas)


def test_groups_are_split(public_files):
    fine = refine_mesh(read_mesh(public_files / "meshes" / "skfem_square.msh", []), 2)
    ends = fine.points[fine.edge_groups["right"]]
    assert ends[..., 0] == pytest.approx(1)
    assert np.sort(ends[..., 1].mean(axis=1)) == pytest.approx((np.arange(32) + 0.5) / 32)
    assert fine.other_groups["all"] == "cells"


def test_coarsening_gives_the_geometric_mean():
    fine = refine_mesh(clean(*grid(1, 1)), 1)
    assert np.exp(coarsen(fine, np.log([1, 10, 100, 1000]), 1)) == pytest.approx([1000**0.5])


def test_a_site_keeps_its_water_and_its_wells():
    mesh = clean(*rough_grid(1))
    x = mesh.edge_midpoints[:, 0]
    west, east = np.flatnonzero(x == 0), np.flatnonzero(x == 6)
    boundary = Boundary(
        edges=np.append(west, east),
        head=np.repeat([10, np.nan], 5),
        inflow=np.append(np.zeros(5), [1, 2, 3, 4, 5]),
        unknown=np.array([KNOWN] * 7 + [0, 0, 1]),
        unknown_sd=np.array([3.0, 4.0]),
    )
    xy = np.array([[1.3, 2.2], [4.9, 0.7], [6.05, 2.6]])  # The last is a hair outside.
    wells = Points(("a", "b", "c"), xy, locate(mesh, xy), np.array([7.0, 8.0, 9.0]))
    observed = Observations(**vars(wells), sd=np.array([0.1, np.nan, 0]))
    head_dependent = HeadDependent(
        **vars(wells),
        conductance=np.array([1.0, 2.0, 3.0]),
        low=np.full(3, -np.inf),
        high=np.full(3, np.inf),
        reaches=("",) * 3,
    )
    recharge = np.arange(len(mesh)) * 0.1
    site = Site(mesh, boundary, observed, observed, recharge, wells, head_dependent, wells)
    site = refine_site(site, finer_meshes(mesh, 2))
    fine, split = site.mesh, site.boundary

    middles = fine.edge_midpoints[split.edges]
    assert len(set(split.edges)) == 40
    assert np.array_equal(middles[:, 0], np.where(split.has_head, 0, 6))
    assert by_parent(middles[:, 1], 1) / 4 == pytest.approx(mesh.edge_midpoints[boundary.edges, 1])
    assert by_parent(split.inflow, 1) == pytest.approx(boundary.inflow)
    assert np.bincount(split.unknown + 1, split.inflow) == pytest.approx([3, 7, 5])
    assert split.unknown_sd.tolist() == [3, 4]
    assert by_parent(site.recharge * fine.areas, 2) == pytest.approx(recharge * mesh.areas)

    for moved in (site.heads, site.tests, site.pumping):
        assert np.array_equal(moved.cells, locate(fine, np.minimum(xy, 6)))
        assert (moved.names, moved.values.tolist()) == (wells.names, [7, 8, 9])
    children = (16 * wells.cells[:, None] + np.arange(16)).ravel()
    for spread in (site.fixed_heads, site.leakage):
        assert np.array_equal(spread.cells, children)
        assert np.array_equal(spread.values, wells.values.repeat(16))
    per_area = site.leakage.conductance / fine.areas[children]
    assert per_area == pytest.approx(
        (head_dependent.conductance / mesh.areas[head_dependent.cells]).repeat(16)
    )


def test_a_bare_site():
    site = Site(clean(*grid(2, 1)))
    assert refine_site(site, []) is site
    fine = refine_site(replace(site, recharge=0.5), finer_meshes(site.mesh, 1))
    assert (len(fine.mesh), fine.recharge, len(fine.heads), len(fine.leakage)) == (8, 0.5, 0, 0)
