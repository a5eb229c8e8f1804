"""Simplicial meshes: topology, named boundaries, generators, reading and point location."""

from meshing.formats.reading import read_mesh
from meshing.mesh import Mesh
from meshing.shapes.grids import box, rectangle

__all__ = ["Mesh", "box", "read_mesh", "rectangle"]
