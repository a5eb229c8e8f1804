"""Flows of yield-stress fluids, by dual-mixed finite elements."""

from vpcore import VERSION
from vpcore.shadows import refuse_shadows

refuse_shadows("meshing", "afw", "assembly", "ssn")

from afw.field import Field
from meshing import Mesh, box, disk, polygon, read_mesh, rectangle
from meshing.curves.circle import Circle
from viscoplastic.adaptive.critical import CriticalLoad, critical_load
from viscoplastic.conditions import (
    Body,
    Inflow,
    NoSlip,
    Periodic,
    Pressure,
    Slip,
    Traction,
    Velocity,
)
from viscoplastic.fluids import (
    Bingham,
    Carreau,
    Casson,
    Cross,
    Fluid,
    HerschelBulkley,
    Newtonian,
    PowerLaw,
)
from viscoplastic.geometries import Axisymmetric, Duct
from viscoplastic.problem import Problem
from viscoplastic.rheometry.curves import FlowCurve, read_flow_curves
from viscoplastic.rheometry.fitting import Fit, fit
from viscoplastic.rheometry.tabulated import Tabulated
from viscoplastic.single import ConvergenceError
from viscoplastic.solution import Solution
from viscoplastic.solver import solve
from viscoplastic.surfaces.condition import FreeSurface
from viscoplastic.teaching.cell import cell_system
from viscoplastic.transient.run import Run, load
from viscoplastic.transient.simulate import simulate
from vpcore.threads import set_threads

__version__ = VERSION

__all__ = [
    "Axisymmetric",
    "Bingham",
    "Body",
    "Carreau",
    "Casson",
    "Circle",
    "ConvergenceError",
    "CriticalLoad",
    "Cross",
    "Duct",
    "Field",
    "Fit",
    "FlowCurve",
    "Fluid",
    "FreeSurface",
    "HerschelBulkley",
    "Inflow",
    "Mesh",
    "Newtonian",
    "NoSlip",
    "Periodic",
    "PowerLaw",
    "Pressure",
    "Problem",
    "Run",
    "Slip",
    "Solution",
    "Tabulated",
    "Traction",
    "Velocity",
    "box",
    "cell_system",
    "critical_load",
    "disk",
    "fit",
    "load",
    "polygon",
    "read_flow_curves",
    "read_mesh",
    "rectangle",
    "set_threads",
    "simulate",
    "solve",
]
