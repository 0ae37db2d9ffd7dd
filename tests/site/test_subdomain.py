"""A site that is split and then refined, against the same site refined whole."""

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.flow.discretisation.partition import HeldPart, split_site
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.runtime.agreement import _leaves
from hanford_pickle.site.refine import finer_meshes, refine_site
from hanford_pickle.site.subdomain import whole_site
from tests.site.shapes import rough_grid
from tests.site.sites import rectangle

pytestmark = pytest.mark.mpi


def random_site(seed, **keys):
    """Triangles and quadrilaterals in random order, with every kind of table and a survey."""
    random, mesh = np.random.default_rng(seed), rough_grid(seed, 16, 12)

    def places(count, **columns):
        x, y = random.uniform(1, 11, (2, count))
        return {"x": x, "y": y} | {name: np.full(count, value) for name, value in columns.items()}

    return hp.Case(
        mesh=mesh,
        boundary=[{"line": {"x": [x, x], "y": [0, 12]}, "head": 9.0} for x in (0, 16)],
        heads=places(3, head=9.5),
        transmissivities=places(2, transmissivity=4.0),
        pumping=places(1, rate=0.1),
        leakage=places(2, head=9.0, conductance=3.0),
        fixed_heads=places(1, head=9.2),
        recharge=random.uniform(0, 1e-3, len(mesh[1])),
        bottom=random.uniform(0, 1, len(mesh[1])),
        land=random.uniform(20, 21, len(mesh[1])),
        survey=[{"name": "wet", "heads": places(2, head=9.6), "pumping": places(1, rate=0.2)}],
        **keys,
    ).site


@pytest.mark.parametrize(("seed", "times"), [(0, 0), (1, 3), (2, 4)])
def test_the_parts_are_those_of_the_refined_site_and_make_it_again(comm, seed, times):
    """So small a mesh is refined whole at first, and only then in its parts."""
    walls = {} if times else {"barriers": {"x": [7.5, 8.5], "y": [0, 9], "conductance": [1, 1]}}
    site = random_site(seed, **walls)
    refined = refine_site(site, finer_meshes(site.mesh, times))
    part = split_site(comm, None if comm.rank else site, times)
    mesh, whole = part.mesh, refined.mesh
    numbers = mesh.numbers_of(np.arange(len(mesh)))

    np.testing.assert_array_equal(mesh.centres, whole.centres[numbers])
    np.testing.assert_array_equal(mesh.bounds, whole.bounds)
    np.testing.assert_array_equal(*(one.midpoints_of(one.boundary_edges) for one in (mesh, whole)))
    np.testing.assert_array_equal(
        numbers[part.surveys[0].heads.cells], refined.surveys[0].heads.cells
    )
    assert part.surveys[0].recharge is part.recharge
    owned = np.concatenate(comm.allgather(numbers[mesh.own]))
    np.testing.assert_array_equal(np.sort(owned), np.arange(len(whole)))
    neighbours = whole.edge_cells[np.logical_or(*whole.sides_among(numbers[mesh.own]))]
    assert np.isin(neighbours, [NONE, *numbers]).all()
    assert mesh.sum(mesh.areas) == pytest.approx(16 * 12)

    held = HeldPart(mesh)
    filled = held.with_ghosts(held.take(1.0 * numbers)[: held.owned])
    np.testing.assert_array_equal(held.in_mesh_order(filled), numbers)
    np.testing.assert_equal(*(dict(_leaves("", one)) for one in (whole_site(part), refined)))


def test_a_rank_has_little_more_than_its_share_of_a_large_mesh(comm):
    mesh = split_site(comm, random_site(0), 4).mesh
    assert len(mesh) < (1 / comm.size + 0.15) * mesh.total


def test_parts_that_walls_cut_off_are_numbered_as_in_the_whole_mesh(comm):
    """Each is a strip across the mesh, so it lies on several ranks."""
    walls = [{"x": [0, 400], "y": [y, y], "conductance": [0, 0]} for y in (70, 140, 220)]
    ends = [{"group": "west", "head": 5.0}]
    site = hp.Case(mesh=rectangle(40, 30), boundary=ends, barriers=walls).site
    part = split_site(comm, site)
    np.testing.assert_array_equal(part.parts, np.digitize(part.mesh.centres[:, 1], [70, 140, 220]))
