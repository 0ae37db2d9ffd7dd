"""Turn a mesh file, a meshio mesh or plain arrays into a checked `Mesh`."""

from hanford_pickle.inputs.meshes.loading import read_mesh

__all__ = ["read_mesh"]
