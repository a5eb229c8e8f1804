"""The sweeps on each side of the coarse solve: facet by facet, and then star by star."""

from scipy.sparse import bsr_array

from meshing import Mesh
from ssn.linear.twolevel.smoother import Smoother
from ssn.linear.twolevel.stars import Stars
from ssn.linear.upper import neighbours
from vpcore.arrays import Floats, Ints


class Sweeps:
    """Sweeps with the values that a matrix of `upper` blocks holds. Its rows are `facets`."""

    def __init__(self, mesh: Mesh, facets: Ints, upper: bsr_array) -> None:
        self.around, self._smoother = neighbours(upper), Smoother(upper)
        self._stars = Stars(mesh, facets, upper, self.around) if mesh.dim == 3 else None

    def update(self, softest: Floats, stiffest: Floats) -> None:
        """Take up new values, given the extreme tangents of every cell of the mesh."""
        if self._stars:
            self._stars.update(softest, stiffest)

    def forward(self, rhs: Floats, x: Floats, residual: Floats) -> None:
        """Set x to a first guess, and `residual` to what that leaves of the rhs."""
        self._smoother.forward(rhs, x, residual)
        if self._stars:
            self._stars.forward(x, residual)

    def backward(self, rhs: Floats, x: Floats, work: Floats, image: Floats) -> None:
        """Improve x in place by the same sweeps in the reverse order, and set `image` to K x."""
        if self._stars:
            self._stars.backward(rhs, x)
        self._smoother.backward(rhs, x, work, image)
