"""The table `boundary` of a case file: a condition for each name."""

from typing import Any

from meshing import Mesh
from viscoplastic.cases import units
from viscoplastic.cases.tomlfile import table_of, within
from viscoplastic.cases.values import constant, constant_or_timed, timed
from viscoplastic.conditions import (
    Body,
    Condition,
    Inflow,
    NoSlip,
    Periodic,
    Pressure,
    Slip,
    Traction,
    Velocity,
)
from viscoplastic.geometries import Duct, Geometry
from viscoplastic.surfaces.condition import FreeSurface
from vpcore import checks

# Each condition -> its arguments. A bare value, as in { slip = 5 }, is the first of them.
_ARGUMENTS = {
    "no_slip": [],
    "velocity": ["u"],
    "traction": ["t"],
    "pressure": ["p", "resistance"],
    "slip": ["friction", "threshold", "exponent"],
    "free": [],
    "inflow": ["q"],
    "periodic": ["source", "pressure_drop"],
    "body": ["force", "torque", "pivot"],
    "free_surface": ["ground", "surface_tension"],
}
_WITHOUT_A_VALUE = ("no_slip", "slip", "free", "body", "free_surface")
# The arguments that may also stand beside their condition, or for it
_BESIDE = {key: name for name, keys in _ARGUMENTS.items() for key in keys if len(key) > 1}


def read_boundary(value: Any, mesh: Mesh, geometry: Geometry | None) -> dict[str, Condition]:
    """The conditions that a table states."""
    boundary = {}
    for name, stated in table_of(value).items():
        checks.choice("boundary", name, mesh.boundaries)
        with within(name):
            boundary[name] = _condition(*_name_and_arguments(stated), mesh.dim, geometry)
    return boundary


def _name_and_arguments(value: Any) -> tuple[str, dict[str, Any]]:
    """Which condition a value states, and its arguments under their Python names."""
    table = {value: True} if isinstance(value, str) else table_of(value)
    beside = {key: table.pop(key) for key in list(table) if key in _BESIDE}
    try:
        names = [checks.spelt("condition", key, _ARGUMENTS) for key in table]
    except ValueError as error:
        raise ValueError(f"{error} Beside them may stand {', '.join(_BESIDE)}.") from None
    names = names or sorted({_BESIDE[key] for key in beside})
    if len(names) != 1:
        raise ValueError(f"give exactly one of {', '.join(_ARGUMENTS)}")
    [name] = names
    data: Any = next(iter(table.values()), {})
    known = _ARGUMENTS[name]
    for key in (key for key in beside if key not in known):
        raise ValueError(f"{key} goes with {_BESIDE[key]}, and not with {name}")
    if isinstance(data, dict) and (known or not data):
        arguments = table_of(data, known)
    elif data is True and name in _WITHOUT_A_VALUE:
        arguments = {}
    elif known and not isinstance(data, bool):
        arguments = {known[0]: data}
    else:
        raise ValueError(
            'write "no_slip", "slip", "free", or a value as in { velocity = [1, 0] } or '
            "{ pressure = 0 }"
        )
    for key in sorted(arguments.keys() & beside.keys()):
        raise ValueError(f"{key} is given twice: remove one")
    if name not in _WITHOUT_A_VALUE and known[0] not in arguments | beside:
        raise ValueError(f"missing the {known[0]} of {name}: write {{ {name} = ... }}")
    return name, arguments | beside


def _condition(name: str, given: dict[str, Any], dim: int, geometry: Geometry | None) -> Condition:
    axes, is_plane = "xyz"[:dim], dim == 2 and geometry is None

    def field(label: str, key: str, kind: units.Kind) -> Any:
        with within(label):
            return timed(given.get(key, 0.0), axes, kind)

    def of_time(key: str, kind: units.Kind) -> Any:
        return constant_or_timed(key, given.get(key, 0.0), kind)

    match name:
        case "velocity":
            return Velocity(field(name, "u", units.SPEED))
        case "traction":
            return Traction(field(name, "t", units.STRESS))
        case "free":
            return Traction((0,) * dim)
        case "pressure":
            kind = units.PLANE_RESISTANCE if is_plane else units.RESISTANCE
            resistance = constant("resistance", given.get("resistance", 0.0), kind)
            return Pressure(field(name, "p", units.STRESS), resistance=resistance)
        case "slip":
            exponent = constant("exponent", given.get("exponent", 1.0), units.NUMBER)
            friction = field(name, "friction", units.friction(checks.number("exponent", exponent)))
            threshold = field("threshold", "threshold", units.STRESS)
            return Slip(friction, threshold=threshold, exponent=exponent)
        case "inflow":
            kind = units.PLANE_FLOW_RATE if is_plane else units.FLOW_RATE
            return Inflow(constant_or_timed(name, given["q"], kind))
        case "periodic":
            return Periodic(str(given["source"]), of_time("pressure_drop", units.STRESS))
        case "body":
            is_long = is_plane or isinstance(geometry, Duct)
            force = of_time("force", units.FORCE_PER_LENGTH if is_long else units.FORCE)
            torque = of_time("torque", units.TORQUE_PER_LENGTH if is_long else units.TORQUE)
            return Body(force, torque, pivot=constant("pivot", given.get("pivot"), units.LENGTH))
        case "free_surface":
            with within("ground"):
                stated = table_of(given.get("ground", {}))
            ground = {wall: constant("ground", stated[wall], units.LENGTH) for wall in stated}
            return FreeSurface(ground, surface_tension=given.get("surface_tension", 0))
    return NoSlip()
