"""Random sites whose data come from a mesh five times finer than the user's.

The fields are stretched along a random direction, of which the estimators are not told.
"""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy.ndimage import map_coordinates

import hanford_pickle as hp
from hanford_pickle.mesh.locate import locate
from hanford_pickle.mesh.mesh import Mesh

FAMILIES = {"development": 1, "held-out": 2}
MESHES = ("squares", "graded", "bent", "triangles", "outcrop")
FLAWS = ("inputs right", "stage wrong", "recharge wrong")
SMOOTHNESS = (0.5, 1.0, 1.5, 2.5)
NOISE = (0.01, 0.02, 0.05, 0.1)
WIDTH, HEIGHT, FINER = 6000.0, 4000.0, 5
STAGE_ERROR, RECHARGE_ERROR, TEST_NOISE = 0.5, 2.0, 0.2


@dataclass(frozen=True)
class RandomSite:
    """What the user has, and the finer truth behind it.

    Attributes:
        keys: Of the user's case, whose reference is the mean of the true ln T in each cell.
        true_keys: Of the fine case, without wells.
        true_field: ln T in the fine cells.
        parents: The user's cell around each fine one, or −1.
    """

    keys: dict
    traits: dict
    true_keys: dict
    true_field: np.ndarray
    parents: np.ndarray

    def averaged(self, fine_values: np.ndarray) -> np.ndarray:
        inside = self.parents >= 0
        parents = self.parents[inside]
        return np.bincount(parents, fine_values[inside]) / np.bincount(parents)

    def true_head(self, **changes: object) -> np.ndarray:
        case = hp.Case(**self.true_keys | changes)
        return hp.solve(case, np.exp(self.true_field), comm=MPI.COMM_SELF).head


def create_site(family: str, number: int, **given: object) -> RandomSite:
    """Sixty numbers run through every mesh, flaw and noise. ``given`` sets any of the traits."""
    random = np.random.default_rng([FAMILIES[family], number])
    traits: dict = {
        "mesh": MESHES[number % 5],
        "flaw": FLAWS[number % 3],
        "noise": NOISE[number % 4],
        "stated": number // 4 % 4 < 3,
        "pumps": 2 * (number // 2 % 2),
        "smoothness": float(random.choice(SMOOTHNESS)),
        "length": float(WIDTH * np.exp(random.uniform(np.log(0.08), np.log(0.25)))),
        "stretch": float(random.uniform(1.0, 2.0)),
        "sd": float(random.uniform(0.7, 1.3)),
        "heads": int(random.integers(60, 121)),
        "tests": int(random.integers(10, 21)),
        "step": 0.0,  # In ln T, at a winding contact.
        "cells": (36, 24),
    } | given
    mesh, sides = create_mesh(traits["mesh"], traits["cells"], 1)
    fine, fine_sides = create_mesh(traits["mesh"], traits["cells"], FINER)
    mean, places = random.uniform(4.0, 7.0), fine.centroids
    field = mean + draw_field(random, places, traits) + traits["step"] * (facies(places) - 0.5)
    parents = locate(mesh, places)

    def anywhere(count: int) -> tuple[np.ndarray, dict]:
        cells = random.choice(np.flatnonzero(parents >= 0), count, replace=False)
        return cells, {"x": places[cells, 0], "y": places[cells, 1]}

    # The rivers differ by 10 m, the recharge raises a mound of 5 to 9 m, and a pump draws 1 m.
    sources: dict = {"recharge": random.uniform(1e-6, 2e-6) * np.exp(mean)}
    if pumps := traits["pumps"]:
        sources["pumping"] = anywhere(pumps)[1] | {"rate": np.full(pumps, 2 * np.exp(mean))}
    true_keys = {"mesh": fine, "boundary": rivers(fine_sides), **sources}
    site = RandomSite({}, traits, true_keys, field, parents)

    keys = {"mesh": mesh, "boundary": rivers(sides), **sources}
    keys["reference"] = np.exp(site.averaged(field))
    for key, column, values, count, noise in (
        ("heads", "head", site.true_head(), traits["heads"], traits["noise"]),
        ("transmissivities", "log_transmissivity", field, traits["tests"], TEST_NOISE),
    ):
        cells, keys[key] = anywhere(count)
        keys[key][column] = values[cells] + noise * random.standard_normal(count)
        if traits["stated"]:
            keys[key]["sd"] = np.full(count, noise)
    return replace(site, keys=_with_flaw(keys, traits["flaw"], random))


def facies(places: np.ndarray, is_wrong: bool = False) -> np.ndarray:
    """0 or 1 on the two sides of a winding contact, or of another that is not there."""
    x, y = places.T
    if is_wrong:
        return (y > 0.5 * HEIGHT + 500 * np.sin(x / 900)).astype(int)
    return (x > 0.45 * WIDTH + 0.4 * (y - HEIGHT / 2) + 400 * np.sin(y / 600)).astype(int)


def _with_flaw(keys: dict, flaw: str, random: np.random.Generator) -> dict:
    """The user knows which input is a guess, and says so."""
    if flaw == "stage wrong":
        for river in keys["boundary"]:
            river["file"]["head"] += STAGE_ERROR * random.choice([-1, 1])
            river["sd"] = STAGE_ERROR
    if flaw == "recharge wrong":
        keys["recharge"] *= RECHARGE_ERROR ** random.choice([-1.0, 1.0])
        keys["uncertain"] = {"recharge": 0.7}
    return keys


def rivers(sides: list[np.ndarray]) -> list[dict]:
    return [
        {"file": {"x": side[:, 0], "y": side[:, 1], "head": level + 5e-4 * side[:, 1]}}
        for side, level in zip(sides, (110.0, 100.0), strict=True)
    ]


def create_mesh(kind: str, counts: tuple[int, int], finer: int) -> tuple[Mesh, list[np.ndarray]]:
    """The mesh, and the midpoints of the edges on its west and east sides."""
    (nx, ny), has_triangles = counts, kind == "triangles" and finer == 1
    nx, ny = (3 * nx // 4, 5 * ny // 6) if has_triangles else (nx * finer, ny * finer)
    s, t = np.meshgrid(np.linspace(0, 1, nx + 1), np.linspace(0, 1, ny + 1), indexing="ij")
    if kind == "graded":
        s, t = s + 0.08 * np.sin(2 * np.pi * s), t + 0.08 * np.sin(2 * np.pi * t)
    if has_triangles:
        s[1:-1, 1::2] += 0.5 / nx
    x, y = WIDTH * s, HEIGHT * t
    if kind == "bent":
        radius, angle = 5000 + y, (0.5 - s) * WIDTH / 7000
        x, y = WIDTH / 2 - radius * np.sin(angle), radius * np.cos(angle) - 5000
    points = np.stack([x, y], axis=-1)
    index = np.arange(x.size).reshape(x.shape)
    cells = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1)
    if has_triangles:
        even, odd = cells[:, ::2].reshape(-1, 4), cells[:, 1::2].reshape(-1, 4)
        cells = np.vstack([even[:, [0, 1, 3]], even[:, 1:], odd[:, :3], odd[:, [0, 2, 3]]])
    elif kind == "outcrop":
        across, up = (((np.indices((nx, ny)) // finer + 0.5) * finer).T / [nx, ny]).T
        cells = cells[np.hypot((across - 0.45) / 0.08, (up - 0.55) / 0.22) > 1]
    sides = [(side[:-1] + side[1:]) / 2 for side in (points[0], points[-1])]
    arrays = points.reshape(-1, 2), cells.reshape(-1, cells.shape[-1])
    return hp.Case(mesh=arrays, boundary=rivers(sides)).site.mesh, sides


def draw_field(random: np.random.Generator, places: np.ndarray, traits: dict) -> np.ndarray:
    """A Matérn field, from white noise filtered on a grid far larger than the site.

    The direction in which it is stretched is drawn too, and joins the traits as ``azimuth``.
    """
    nodes, spacing = 640, WIDTH / 200
    angle, nu, stretch = random.uniform(0, np.pi), traits["smoothness"], traits["stretch"]
    traits["azimuth"] = float(np.degrees(angle))
    kx, ky = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(nodes, spacing)] * 2)
    along, across = kx * np.cos(angle) + ky * np.sin(angle), ky * np.cos(angle) - kx * np.sin(angle)
    squares = traits["length"] ** 2 * (along**2 * stretch + across**2 / stretch)
    density = (1 + squares / (2 * nu)) ** -(nu + 1)
    spectrum = np.fft.fft2(random.standard_normal((nodes, nodes))) * np.sqrt(
        density / density.mean()
    )
    lattice = traits["sd"] * np.fft.ifft2(spectrum).real
    return map_coordinates(lattice, places.T / spacing, order=1, mode="grid-wrap")
