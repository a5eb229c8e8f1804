"""The fields of a solve across ranks, each rank's part of which stays where it was computed."""

import numpy as np

from afw.field import Field
from assembly.condensed import Condensed
from assembly.recovery import Fields
from assembly.route import Route
from meshing import Mesh
from ssn.cluster.route import Spread
from ssn.cluster.table import Table, has_windows
from ssn.yielding import Judge, Strained, YieldCriterion
from vpcore.arrays import Bools, Floats


class Kept:
    """A route's own `fields`, and what is needed to tell the rigid zones from all of them.

    With `gather`, or where MPI has no windows, every rank gets the whole at once. That needs the
    route on the whole mesh, which a run in time then keeps from step to step.
    """

    def __init__(
        self, route: Spread, fields: Fields, flow: Strained, judge: Judge, gather: bool
    ) -> None:
        self._data, self._spaces, self._judge = route.whole_data, route.spaces, judge
        self._degrees, self.cells = [field.degree for field in fields], route.part.cells
        self.active: Bools = judge.active(route, flow)[1]  # of this rank's cells
        arrays = {name: field.nodal for name, field in fields._asdict().items()}
        at_points = (flow.strain, flow.stress, np.broadcast_to(flow.kink, route.weights.shape))
        for name, values in zip(Strained._fields, at_points, strict=True):
            arrays[f"{name} at points"] = route.by_cell(values)
        self._table: Table | None = None
        if gather or route.ranks.size == 1 or not has_windows(route.ranks):
            whole = {name: route.on_all_cells(values) for name, values in arrays.items()}
            self._whole = self._joined(route.whole, whole)
        else:
            self._table = Table(route.ranks, route.owners, arrays)

    def own(self) -> Fields:
        """The fields on a mesh of this rank's cells."""
        mesh = Mesh(self._data.mesh.points, self._data.mesh.cells[self.cells])
        if self._table:
            return self._fields(mesh, self._table.own())
        whole = self._whole[0]._asdict().items()
        return self._fields(mesh, {name: field.nodal[self.cells] for name, field in whole})

    def whole(self) -> tuple[Fields, YieldCriterion]:
        """The fields and the criterion on the whole mesh. One rank may ask for them alone."""
        if self._table:
            return self._joined(Condensed(self._data, self._spaces), self._table.whole())
        return self._whole

    def _joined(self, route: Route, arrays: dict[str, Floats]) -> tuple[Fields, YieldCriterion]:
        by_cell = (arrays[f"{name} at points"] for name in Strained._fields)
        flow = Strained(*(values.reshape(-1, *values.shape[2:]) for values in by_cell))
        return self._fields(route.mesh, arrays), self._judge.criterion(route, flow)

    def _fields(self, mesh: Mesh, arrays: dict[str, Floats]) -> Fields:
        pairs = zip(Fields._fields, self._degrees, strict=True)
        return Fields(*(Field(mesh, degree, arrays[name]) for name, degree in pairs))
