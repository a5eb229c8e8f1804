"""Slow flows of yield-stress fluids, by dual-mixed finite elements."""

from vpcore.shadows import refuse_shadows

refuse_shadows("meshing", "afw", "assembly", "ssn")

from afw.field import Field
from meshing import Mesh, box, read_mesh, rectangle
from viscoplastic.conditions import NoSlip, Pressure, Slip, Traction, Velocity
from viscoplastic.fluids import Bingham, Carreau, Casson, Fluid, HerschelBulkley, Newtonian
from viscoplastic.problem import Problem
from viscoplastic.solution import Solution, load
from viscoplastic.solver import ConvergenceError, solve
from viscoplastic.teaching.cell import cell_system
from vpcore.threads import set_threads

__version__ = "0.1.0"

__all__ = [
    "Bingham",
    "Carreau",
    "Casson",
    "ConvergenceError",
    "Field",
    "Fluid",
    "HerschelBulkley",
    "Mesh",
    "Newtonian",
    "NoSlip",
    "Pressure",
    "Problem",
    "Slip",
    "Solution",
    "Traction",
    "Velocity",
    "box",
    "cell_system",
    "load",
    "read_mesh",
    "rectangle",
    "set_threads",
    "solve",
]
