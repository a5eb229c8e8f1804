"""What a plane mesh can stand for besides a plane flow: a body of revolution, or a long duct."""

from dataclasses import dataclass

from viscoplastic.timed import Timed, real_or_timed
from vpcore import checks


@dataclass(frozen=True)
class Axisymmetric:
    """The mesh turns about a coordinate axis, on which it needs no condition.

    Vectors gain a third component, the swirl, which is positive by the right hand about the axis.
    Flow rates, forces and torques are those of the whole body.

    Args:
        axis: "x" or "y". The mesh must lie on one side of it.
    """

    axis: str = "x"

    def __post_init__(self) -> None:
        checks.choice("axis", self.axis, ("x", "y"))


@dataclass(frozen=True)
class Duct:
    """The mesh is the section of a long, straight duct, in which the flow is fully developed.

    Vectors gain a third component, along the duct. Forces and torques are per length of duct.
    Give one of the two arguments, and the solution has the other.

    Args:
        pressure_gradient: the drop in pressure per length.
        flow_rate: the volume that passes each second.
    """

    pressure_gradient: Timed | None = None
    flow_rate: Timed | None = None

    def __post_init__(self) -> None:
        given = {key: value for key, value in vars(self).items() if value is not None}
        if len(given) != 1:
            raise ValueError(
                "give a Duct either its pressure_gradient or its flow_rate. If only the walls "
                "drive the flow, write Duct(pressure_gradient=0)."
            )
        for key, value in given.items():
            object.__setattr__(self, key, real_or_timed(key, value))


Geometry = Axisymmetric | Duct
