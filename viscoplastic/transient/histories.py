"""The numbers of a flow at each time of a run."""

from array import array
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from assembly.functionals.results import DUCT
from viscoplastic.results.flow import Flow, body_names, boundary, wall_pressure
from viscoplastic.results.regions import flux_through, kind_of
from viscoplastic.results.summary import top_speed
from viscoplastic.solution import Solution
from vpcore import checks
from vpcore.arrays import Floats, length

Key = tuple[str, str]  # the kind of result, and the name of its boundary or ""
Table = dict[Key, Floats]  # each array has a row for each time


class Histories:
    """The numbers and the solutions of a `Run`, which is all that pictures and files need."""

    seconds = 0.0  # that the steps took
    interrupted = False  # whether Ctrl-C ended it

    def __init__(
        self,
        times: Floats,
        table: Table,
        kept: Mapping[float, Solution],
        last: Solution,
        stopped_at: float | None,
        notes: list[str],
        end: float,
    ) -> None:
        self.times, self.table, self.kept, self.last = times, table, dict(kept), last
        self.stopped_at, self.notes, self.end = stopped_at, notes, end
        self.errors: dict[str, float] | None = None

    @property
    def frames(self) -> dict[float, Solution]:
        """The solutions that were kept and the last one, in the order of their times."""
        return dict(sorted({**self.kept, self.end: self.last}.items()))

    @property
    def boundaries(self) -> list[str]:
        """The names of the boundaries that have histories."""
        return [name for kind, name in self.table if kind == "force"]

    def at(self, t: float) -> Solution:
        """The solution at a time that was listed in `keep`, or at the last time."""
        frames, t = self.frames, checks.real("t", t)
        nearest = min(frames, key=lambda time: abs(time - t))
        if abs(nearest - t) <= 1e-9 * abs(t) or nearest == t:
            return frames[nearest]
        raise ValueError(
            f"no solution was kept at t = {t:g}, and the nearest is at {nearest:g}. List the times "
            "that you need in simulate(..., keep=[...])."
        )

    def flow_rate(self, name: str | None = None, *, region: str | None = None) -> Floats:
        """The volume per time that leaves through the boundary `name`, or flows along a `Duct`.

        With a `region`, it is only that region's part.
        """
        kind, regions = "flow_rate", self.last.mesh.regions
        if region is not None and checks.choice("region", region, regions) and len(regions) > 1:
            kind = kind_of(region)
        if name is None or (name == DUCT and (kind, name) not in self.table):
            self.last.flow_rate()  # it has the words for a missing name
            return self.table[kind, ""]
        return self._of(kind, name)

    def force(self, name: str) -> Floats:
        """(times, components): the force of the fluid on the boundary `name`."""
        return self._of("force", name)

    def torque(self, name: str, about: ArrayLike | None = None) -> Floats:
        """The torque of the fluid on the boundary `name` about a point, by default the origin."""
        torque, dim = self._of("torque", name), self.last.mesh.dim
        if about is None:
            return torque
        self.last.torque(name, about)  # it has the words for a bad point
        pivot, force = checks.vector("about", about, dim), self.force(name)
        if dim == 3:
            return torque - np.cross(pivot, force)
        return torque - (pivot[0] * force[:, 1] - pivot[1] * force[:, 0])

    def mean_pressure(self, name: str) -> Floats:
        """The mean pressure on the boundary `name`."""
        return self._of("mean_pressure", name)

    def wall_shear_stress(self, name: str) -> Floats:
        """The mean size of the tangential stress on the boundary `name`."""
        return self._of("wall_shear_stress", name)

    def slip_fraction(self, name: str) -> Floats:
        """The share of the boundary `name` on which the fluid slides along a `Slip` wall."""
        return self._of("slip_fraction", name)

    def body_velocity(self, name: str) -> Floats:
        """(times, components): the velocity of the centroid of the `Body` on a boundary."""
        return self._of_body("body_velocity", name)

    def body_spin(self, name: str) -> Floats:
        """The angular velocity of that body, which has three components only in 3D."""
        return self._of_body("body_spin", name)

    @property
    def pressure_gradient(self) -> Floats:
        """The drop in pressure per length of a `Duct`, whether it was given or found."""
        _ = self.last.pressure_gradient  # it has the words for any other flow
        return self.table["pressure_gradient", ""]

    @property
    def yielded_fraction(self) -> Floats:
        """The share of the volume that has yielded. Only the last has smoothed zones."""
        shares = self.table["yielded_fraction", ""].copy()
        shares[-1:] = self.last.yielded_fraction
        return shares

    @property
    def volume(self) -> Floats:
        """The volume of the fluid."""
        return self.table["volume", ""]

    @property
    def has_surface(self) -> bool:
        """Whether the fluid has a `FreeSurface`."""
        return ("height", "") in self.table

    @property
    def height(self) -> Floats:
        """With a `FreeSurface`, how far the fluid reaches against gravity, or along the axis."""
        return self._extent("height")

    @property
    def spread(self) -> Floats:
        """With a `FreeSurface`, the width of the mesh, or about an axis the fluid's diameter."""
        return self._extent("spread")

    def _extent(self, kind: str) -> Floats:
        if not self.has_surface:
            raise ValueError(f"only a run with a FreeSurface follows the fluid's {kind}")
        return self.table[kind, ""]

    @property
    def top_speed(self) -> Floats:
        """The largest speed of the fluid. It is exactly zero at rest."""
        return self.table["top_speed", ""]

    def _of_body(self, kind: str, name: str) -> Floats:
        if (kind, name) not in self.table:
            self.last.body_velocity(name)  # it has the words for any other boundary
        return self.table[kind, name]

    def _of(self, kind: str, name: str) -> Floats:
        checks.choice("boundary", name, [own for key, own in self.table if key == kind and own])
        return self.table[kind, name]


class Recorder:
    """Collects the numbers of one flow after another. What a flow lacks is taken to be zero."""

    def __init__(self) -> None:
        self._times = array("d")
        self._columns: dict[Key, tuple[array[float], tuple[int, ...]]] = {}

    def add(self, time: float, flow: Flow, more: Mapping[str, float]) -> None:
        """Read a flow's numbers, and keep some `more` with them."""
        count, own = len(self._times), {(kind, ""): value for kind, value in more.items()}
        for key, value in (dict(_numbers(flow)) | own).items():
            column, _ = self._columns.setdefault(key, (array("d"), np.shape(value)))
            column.extend([0.0] * (count * np.size(value) - len(column)))
            column.extend(np.ravel(value))
        self._times.append(time)

    def __len__(self) -> int:
        return len(self._times)

    def arrays(self, count: int, like: Flow) -> tuple[Floats, Table]:
        """The first `count` times and their numbers. With none, the keys are those of a flow."""
        columns = self._columns or {k: (array("d"), np.shape(v)) for k, v in _numbers(like)}
        table = {}
        for key, (column, shape) in columns.items():
            table[key] = np.zeros((count, *shape))
            table[key].flat[: len(column)] = column[: table[key].size]
        return np.array(self._times[:count]), table


def _numbers(flow: Flow) -> Iterator[tuple[Key, float | Floats]]:
    yielded, volume = flow.zones.rough_volumes()
    yield ("yielded_fraction", ""), yielded / volume
    yield ("volume", ""), volume
    yield ("top_speed", ""), top_speed(flow)
    regions = list(flow.mesh.regions) if len(flow.mesh.regions) > 1 else []
    if flow.kinematics.duct:
        yield ("flow_rate", ""), flow.flow_rate()
        yield ("pressure_gradient", ""), flow.pressure_gradient
        yield from (((kind_of(own), ""), flow.flow_rate(region=own)) for own in regions)
    if flow.record.reynolds is not None:
        yield ("reynolds", ""), flow.record.reynolds
    for name in flow.mesh.outer_names:
        part = boundary(flow, name)
        torque = part.integral(part.torques(part.push))
        yield ("flow_rate", name), part.flux.sum()
        yield ("force", name), part.integral(part.forces(part.push))
        yield ("torque", name), torque if flow.mesh.dim == 3 else torque[0]
        yield ("mean_pressure", name), part.mean(wall_pressure(flow, part))
        yield ("wall_shear_stress", name), part.mean(part.shear_stress)
        yield ("wall_speed", name), float(length(flow.reactions.velocity[part.rows]).max(initial=0))
        yield ("slip_fraction", name), flow.slip_fraction(name)
        yield from (((kind_of(own), name), flux_through(part, own)) for own in regions)
    for name in body_names(flow):
        yield ("body_velocity", name), flow.body_velocity(name)
        yield ("body_spin", name), flow.body_spin(name)
