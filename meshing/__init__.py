"""Simplicial meshes: topology, named boundaries, generators, reading and point location."""

from meshing.formats.reading import read_mesh
from meshing.mesh import Mesh
from meshing.shapes.grids import box, rectangle
from meshing.shapes.polygons import disk, polygon

__all__ = ["Mesh", "box", "disk", "polygon", "read_mesh", "rectangle"]
