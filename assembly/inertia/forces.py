"""The inertial force on each cell's unknowns, and its derivative."""

from dataclasses import dataclass

import numpy as np

from assembly.inertia import kernels
from assembly.inertia.ends import Entering
from assembly.inertia.velocities import Tables
from vpcore import threads
from vpcore.arrays import Floats, Ints

_NO_MATRICES = np.empty((0, 0, 0))


@dataclass(frozen=True, eq=False)
class InertialMatrix:
    """Mass and convection, linearised about one flow. `kernels` explains the three factors."""

    tables: Tables
    density: Floats  # (cells,)
    about: Floats  # (cells, size): the unknowns of that flow
    rate: float
    carried: float
    carrying: float = 0.0
    entering: Entering | None = None  # convection's part on the open ends

    def times(self, step: Floats) -> Floats:
        """(cells, size): the forces of a step in the cells' unknowns."""
        forces = np.empty_like(self.about)
        threads.run(self._run, threads.shares(np.arange(len(forces))), step, forces, _NO_MATRICES)
        if self.entering:
            self.entering.add_times(step, forces)
        return forces

    def of_cells(self, cells: Ints) -> Floats:
        """(len(cells), size, width): the matrices of some cells, for a fixed s on the open ends."""
        matrices = np.empty((len(cells), self.about.shape[1], len(self.tables.width)))
        self._run(cells, self.about, self.about, matrices)
        if self.entering:
            self.entering.add_matrices(cells, matrices)
        return matrices

    def _run(self, cells: Ints, step: Floats, forces: Floats, matrices: Floats) -> None:
        factors = (float(self.rate), float(self.carried), float(self.carrying))
        given = (self.tables, self.density, self.about, factors, step)
        kernels.inertial(cells, *given, forces, matrices, *kernels.room(self.tables))
