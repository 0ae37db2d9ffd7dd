import numpy as np
import pytest

from hanford_pickle.priors.eigen import dense_eigenpairs

pytestmark = pytest.mark.mpi

SPECTRA = {
    "one": [3.0],
    "two": [3.0, 1.0],
    "zero": np.zeros(5),
    "graded": np.geomspace(1, 1e-14, 90),
    "repeated": np.repeat([5.0, 2.0, 0.0], 30),
}


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
@pytest.mark.parametrize("name", SPECTRA)
def test_a_known_spectrum_is_found_with_orthonormal_vectors(comm, name, unit):
    spectrum = unit * np.asarray(SPECTRA[name])
    size, count = len(spectrum), min(len(spectrum), 70)
    rotation = np.linalg.qr(np.random.default_rng(size).standard_normal((size, size)))[0]
    matrix = rotation * spectrum @ rotation.T
    values, vectors = dense_eigenpairs(comm, matrix, 70)
    np.testing.assert_allclose(values, spectrum[:count], atol=1e-13 * unit)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(count), atol=1e-11)
    np.testing.assert_allclose(matrix @ vectors, vectors * values, atol=1e-12 * unit)
