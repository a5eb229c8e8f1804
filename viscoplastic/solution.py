"""`Solution`: a flow, with the methods that draw it and write it."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from assembly.data import Data
from assembly.recovery import Fields, Reactions
from ssn.cluster.kept import Kept
from viscoplastic.files import storage
from viscoplastic.results import summary
from viscoplastic.results.flow import Flow
from viscoplastic.results.lines import zero_lines
from viscoplastic.results.record import Record
from vpcore.arrays import Bools, Floats, Ints
from vpcore.ranks import Ranks
from vpcore.text import as_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Solution(Flow):
    """A flow, from `solve` or `load`. Printing it gives a short summary.

    Call a field with an (n, d) array of points for its values. In 2D, flow rates, forces and
    torques are per unit depth.

    Attributes:
        mesh: the mesh that it was solved on.
        velocity: the divergence-free velocity, of degree k + 1.
        cell_velocity: the paper's velocity u, of degree k.
        pressure: the pressure φ. In a closed domain its level makes ∫ tr σ = 0.
        stress: the total stress σ.
        strain_rate: the strain rate θ, which is the symmetric part of the velocity gradient.
        rotation: the rotation û, which is the skew part of the velocity gradient.
        moves: whether anything deforms. A plug that only slides or turns as a whole does not.
        active: for each cell, whether the paper's test γ|θ| ≥ τs holds at its centroid.
        error: the largest estimated relative error of the results that were aimed at. It is None
            unless an accuracy was asked for.
        errors: the estimate for each result, as in `errors["force"]["ball"]`, or None. The kinds
            are "flow_rate", "force", "torque", "mean_pressure" and "pressure_gradient", and
            with a `Body` also "body_velocity" and "body_spin". A duct's own results have the name
            "duct". It is infinite where there is no true value.
        history: for each adapted mesh, a dictionary of its cells, steps, seconds and error.
        reynolds: the Reynolds number on the apparent viscosity, or None without a density.
        notes: what you should know about this solution, in sentences.
        converged: False only for the last iterate of a failed solve.
        iterations: the steps taken on the last mesh, not counting the start.
        residuals: the relative residual at the start and after each step.
        factorisations: the matrices assembled for a linear solver, counting the start.
        gamma: the regularisation γ that was used, which may be infinite.
    """

    ranks = Ranks()  # that solved it together, and that write its files once

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "ranks"}

    def __repr__(self) -> str:
        return summary.text(self)

    def _repr_html_(self) -> str:
        return summary.html(self)

    def yield_lines(self) -> list[Floats]:
        """In 2D, the lines between rigid and yielded fluid, each as an array (points, 2).

        The longest comes first, and each has the rigid fluid on its left. A line either ends on
        the boundary, or is closed and ends on its first point.
        """
        if self.mesh.dim != 2:
            raise ValueError(
                'yield lines exist only in 2D. In 3D, use plot("yield_surface"), or write the '
                "flow and take the contour 0 of yield_level in ParaView."
            )
        return zero_lines(self.zones.lattice, self.zones.levels)

    def plot(
        self,
        field: str | None = None,
        ax: Axes | None = None,
        *,
        true_shape: bool = False,
        **plane: Any,
    ) -> Axes:
        """Draw the flow, and return the matplotlib axes.

        An axisymmetric flow is mirrored about its axis, and a duct shows contours of its speed.

        Args:
            field: None for streamlines over the dark grey unyielded set. Or "velocity",
                "pressure", "stress", "shear_rate", "yielded" or any other field by its name.
                Vectors and tensors show their size, or a component as in "velocity_x" and
                "stress_xy". In 3D, "yield_surface" draws that surface in space.
            ax: where to draw; by default a new figure.
            true_shape: by default a slender shape is stretched and a narrow ring is unrolled,
                and the picture says so. True draws them as they are.
            **plane: in 3D, the slice: as `z=0.5`, or as `normal=(1, 1, 0)` with an optional
                `point` on it. The default is the middle plane that holds most of the motion.
        """
        from viscoplastic.pictures.plotting import draw_flow

        return draw_flow(self, field, ax, true_shape, plane)

    def plot_profile(
        self, start: ArrayLike, end: ArrayLike, field: str = "velocity", ax: Axes | None = None
    ) -> Axes:
        """Draw a field, named as for `plot`, along a line, and return the axes."""
        from viscoplastic.pictures.graphs import draw_profile

        return draw_profile(self, start, end, field, ax)

    def plot_wall(self, name: str, ax: Axes | None = None) -> Axes:
        """Draw the pressure and the wall shear stress along a boundary, and return the axes.

        The stretches on which the fluid slides are shaded.
        """
        from viscoplastic.pictures.graphs import draw_wall

        return draw_wall(self, name, ax)

    def plot_history(self, ax: Axes | None = None) -> Axes:
        """Draw how the estimated error fell from mesh to mesh, and return the axes."""
        from viscoplastic.pictures.graphs import draw_history

        return draw_history(self, ax)

    def plot_residuals(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the residual history with matplotlib's line `style`, and return the axes."""
        from viscoplastic.pictures.graphs import draw_residuals

        return draw_residuals(self, ax, style)

    def write(self, path: str | PathLike[str]) -> None:
        """Write the fields for ParaView, as `.vtu` or `.xdmf`.

        The named boundaries go into a second file, whose name ends in `-boundaries`. With `.pvtu`,
        each rank writes its own cells and nothing is gathered. Those pieces have no stream
        function or `yield_level`, and have `active` in place of `yielded`.
        """
        from viscoplastic.files.export import write
        from viscoplastic.files.pieces import write_pieces

        if as_path(path).suffix.lower() != ".pvtu":
            return self.ranks.once(lambda: write(self, path))
        with self.ranks.together():
            if piece := self._piece():
                write_pieces(self, *piece, as_path(path))

    def _piece(self) -> tuple[Ranks, Fields, Ints, Bools] | None:
        """The ranks that write pieces, and this one's fields, cells and active marks."""
        every = np.arange(len(self.mesh.cells))
        return None if self.ranks.rank else (Ranks(), self.fields, every, self.active)

    def save(self, path: str | PathLike[str]) -> None:
        """Store the whole solution for `load`. An existing file is replaced atomically."""
        self.ranks.once(lambda: storage.save(self, path))


class SharedSolution(Solution):
    """A solution whose fields stay on its ranks. A rank that asks for one gathers them, alone."""

    _GATHERED = (
        *("velocity", "cell_velocity", "pressure", "stress", "strain_rate", "rotation"),
        *("fields", "zones", "active"),
    )

    def __init__(
        self, kept: Kept, data: Data, reactions: Reactions, record: Record, moves: bool
    ) -> None:
        self._kept = kept
        self._take_results(data.mesh, reactions, data.kinematics, record, moves)

    def __getattr__(self, name: str) -> Any:
        if name not in self._GATHERED:
            return object.__getattribute__(self, name)  # for its own error
        self._take_fields(*self._kept.whole())
        return vars(self)[name]

    def __reduce__(self) -> tuple[Any, ...]:
        parts = (self.fields, self.reactions, self.zones.criterion, self.kinematics, self.record)
        return Solution, parts, {k: v for k, v in self.__getstate__().items() if k != "_kept"}

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._GATHERED})

    def _piece(self) -> tuple[Ranks, Fields, Ints, Bools]:
        return self.ranks, self._kept.own(), self._kept.cells, self._kept.active
