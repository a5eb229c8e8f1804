"""A flow in words and tables, for the terminal and for notebooks."""

from typing import Any

import numpy as np

from afw.lagrange import lagrange
from viscoplastic.results.flow import Flow, boundary
from vpcore.arrays import length
from vpcore.notebook import html_table


def text(flow: Flow) -> str:
    """The printed summary."""
    return "\n".join([_headline(flow), *(f"  {key:<9} {words}" for key, words in _lines(flow))])


def html(flow: Flow) -> str:
    """The summary for a notebook, with the results at the boundaries."""
    loads = html_table("At the boundaries", boundary_table(flow)) if flow.mesh.outer_names else ""
    return html_table(_headline(flow), _lines(flow)) + loads


def boundary_table(flow: Flow) -> list[list[str]]:
    """A heading, and for each boundary a row of its results. Mere rounding shows as 0."""
    mesh, stress = flow.mesh, np.abs(flow.stress.nodal).max()
    area = boundary(flow).weights.sum()
    about = "axis" if flow.kinematics.round else "origin"
    columns = {
        "flow rate out": (flow.flow_rate, area * np.abs(flow.velocity.nodal).max()),
        "force of the fluid": (flow.force, area * stress),
        f"torque about the {about}": (flow.torque, area * stress * np.abs(mesh.points).max()),
        "pressure": (flow.mean_pressure, stress),
        "shear stress": (flow.wall_shear_stress, stress),
    }

    def shown(values: Any, scale: float) -> str:
        return ", ".join("0" if abs(x) <= 1e-14 * scale else f"{x:.6g}" for x in np.ravel(values))

    table = [
        [name, *(shown(read(name), scale) for read, scale in columns.values())]
        for name in mesh.outer_names
    ]
    return [["boundary", *columns], *table]


def _headline(flow: Flow) -> str:
    outcome = "Converged in" if flow.converged else "NOT CONVERGED after"
    steps = f"{len(flow.history)} meshes" if flow.history else f"{flow.iterations} steps"
    return f"{outcome} {steps} and {flow.record.seconds:.2g} s, residual {flow.residuals[-1]:.1e}"


def _lines(flow: Flow) -> list[tuple[str, str]]:
    """The lines of the summary, each as a heading and its words."""
    record, kinematics, speed = flow.record, flow.kinematics, _top_speed(flow)
    state = "nothing: the fluid " + ("moves as a rigid body" if speed else "is at rest")
    if flow.moves or not flow.zones.criterion.estimated:
        state = f"{flow.yielded_fraction:.1%} of the volume"
    kind = "axisymmetric, " if kinematics.round else "duct, " if kinematics.duct else ""
    mesh = f"{len(flow.mesh.cells):,} cells, {kind}degree {record.degree}, {record.scheme} scheme"
    lines = [("fluid", record.fluid), ("mesh", f"{mesh}, gamma {flow.gamma:.4g}")]
    lines += [("yielded", state), ("top speed", f"{speed:.6g}")]
    if kinematics.duct:
        gradient = f"pressure gradient of {flow.pressure_gradient:.6g}"
        lines.append(("flow rate", f"{flow.flow_rate():.6g} under a {gradient}"))
    if flow.error is not None:
        lines.append(("error", f"about {flow.error:.1e} in the flow rates, forces and torques"))
    return lines + [("note", note) for note in flow.notes]


def _top_speed(flow: Flow) -> float:
    """The largest speed well inside the cells. At their corners it overshoots beside a lid."""
    if not flow.velocity.nodal.any():
        return 0.0
    inside = length(flow.velocity.at(lagrange(flow.mesh.dim, 0).nodes)).max()
    return float(max(inside, length(flow.reactions.velocity).max()))
