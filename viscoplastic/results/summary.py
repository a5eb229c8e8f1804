"""A flow in words and tables, for the terminal and for notebooks."""

import math

import numpy as np

from afw.lagrange import lagrange
from assembly.functionals.results import DUCT
from viscoplastic.results.flow import Flow, body_names, boundary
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
    area, about = boundary(flow).weights.sum(), "axis" if flow.kinematics.round else "origin"
    columns = {  # a heading -> the kind of result, and the largest size that it could have
        "flow rate out": ("flow_rate", area * np.abs(flow.velocity.nodal).max()),
        "force of the fluid": ("force", area * stress),
        f"torque about the {about}": ("torque", area * stress * np.abs(mesh.points).max()),
        "pressure": ("mean_pressure", stress),
        "shear stress": ("wall_shear_stress", stress),
    }
    table = [["boundary", *columns]]
    for name in mesh.outer_names:
        table.append([name])
        for kind, most in columns.values():
            values = np.ravel(getattr(flow, kind)(name))
            values[np.abs(values) <= 1e-14 * most] = 0
            table[-1].append(
                ", ".join(_shown(flow, kind, name, *pair) for pair in enumerate(values))
            )
    return table


def known_digits(value: float, uncertainty: float) -> str:
    """A number up to its last digit that is good to one unit, and to six digits at most."""
    if math.isinf(uncertainty):
        return "unknown"
    if abs(value) <= uncertainty:
        return "0"
    last = math.ceil(math.log10(max(uncertainty, 1e-300)))
    digits = math.floor(math.log10(abs(value))) - last + 1
    if digits >= 6:
        return f"{value:.6g}"
    return f"{value:#.{max(digits, 1)}g}".replace(".e", "e").removesuffix(".")


def mesh_in_words(flow: Flow) -> str:
    """The cells, the geometry and the degree."""
    kind = "axisymmetric, " if flow.kinematics.round else "duct, " if flow.kinematics.duct else ""
    return f"{len(flow.mesh.cells):,} cells, {kind}degree {flow.record.degree}"


def density_in_words(flow: Flow) -> str:
    """What follows the Reynolds number. Regions may have a density each."""
    if isinstance(density := flow.record.density, dict):
        return ", densities " + ", ".join(f"{name}: {own:.6g}" for name, own in density.items())
    return "" if density is None else f", density {density:.6g}"


def _shown(flow: Flow, kind: str, name: str, axis: int, value: float) -> str:
    """A result with the digits that are known of it. Without an estimate it has six."""
    if (axes := flow.record.uncertainties.get(kind, {}).get(name)) is not None:
        return known_digits(value, axes[axis])
    return known_digits(value, min(flow.error or 0, 0.5) * abs(value))


def _headline(flow: Flow) -> str:
    outcome = "Converged in" if flow.converged else "NOT CONVERGED after"
    steps = f"{len(flow.history)} meshes" if flow.history else f"{flow.iterations} steps"
    return f"{outcome} {steps} and {flow.record.seconds:.2g} s, residual {flow.residuals[-1]:.1e}"


def _lines(flow: Flow) -> list[tuple[str, str]]:
    """The lines of the summary, each as a heading and its words."""
    record, kinematics, speed = flow.record, flow.kinematics, top_speed(flow)
    state = "nothing: the fluid " + ("moves as a rigid body" if speed else "is at rest")
    if flow.moves or not flow.zones.criterion.estimated:
        state = f"{flow.yielded_fraction:.{1 if flow.error is None else 0}%} of the volume"
    mesh = f"{mesh_in_words(flow)}, {record.scheme} scheme, gamma {flow.gamma:.4g}"
    lines = [("fluid", record.fluid), ("mesh", mesh)]
    lines += [("yielded", state), ("top speed", _shown(flow, "top_speed", "", 0, speed))]
    if kinematics.duct:
        rate = _shown(flow, "flow_rate", DUCT, 0, flow.flow_rate())
        gradient = _shown(flow, "pressure_gradient", DUCT, 0, flow.pressure_gradient)
        lines.append(("flow rate", f"{rate} under a pressure gradient of {gradient}"))
    lines += [("body", _motion(flow, name)) for name in body_names(flow)]
    if record.reynolds is not None:
        words = f"Reynolds number {record.reynolds:.3g} on the apparent viscosity"
        lines.append(("inertia", words + density_in_words(flow)))
    if flow.error is not None:
        lines.append(("error", f"about {flow.error:.1e} in the results that were aimed at"))
    return lines + [("note", note) for note in flow.notes]


def _motion(flow: Flow, name: str) -> str:
    """A body's motion in words."""
    velocity, spin = (
        ", ".join(_shown(flow, kind, name, *pair) for pair in enumerate(np.ravel(values)))
        for kind, values in (
            ("body_velocity", flow.body_velocity(name)),
            ("body_spin", flow.body_spin(name)),
        )
    )
    return f"{name!r} has the velocity ({velocity}) and the spin ({spin})"


def top_speed(flow: Flow) -> float:
    """The largest speed well inside the cells. At their corners it overshoots beside a lid."""
    if not flow.velocity.nodal.any():
        return 0.0
    inside = length(flow.velocity.at(lagrange(flow.mesh.dim, 0).nodes)).max()
    return float(max(inside, length(flow.reactions.velocity).max()))
