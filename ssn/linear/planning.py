"""Which linear solver to use, and whether the problem fits in memory.

The estimates are fitted to uniform meshes, within a factor of 1.5. They follow the size of the
smallest cut across the mesh, so a long thin pipe counts as the easy problem that it is.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from afw.spaces import Spaces
from assembly.data import Data
from meshing import Mesh
from ssn.linear import pardiso
from ssn.linear.pardiso import Pardiso
from ssn.linear.solvers import Factoriser
from ssn.linear.superlu import SuperLU
from vpcore import checks
from vpcore.threads import thread_count

LINEAR_SOLVERS = ("auto", "superlu", "pardiso", "twolevel")
_SMALL = 3000  # unknowns that SuperLU solves in less time than MKL takes to load
_PATIENCE = 3000  # conjugate gradient steps, when nothing else would fit


class TooLargeError(ValueError, MemoryError):
    """The problem would not fit in this machine's memory."""


@dataclass(frozen=True)
class Plan:
    """How to solve the linear systems."""

    factoriser: Factoriser
    budget: int = 0  # conjugate gradient steps allowed in one solve; with 0, factorise instead
    fallback: bool = True  # whether a factorisation fits in memory
    patch: int = 0  # cells in a patch whose inner facets are eliminated first; 0 for none
    condense: bool = True  # whether to solve the hybridised system, or the paper's whole one

    @property
    def survey_tol(self) -> float:
        """How well to solve for the start. Only a factorisation gives more digits for free."""
        return 1e-3 if self.budget else 1e-12


def plan(data: Data, spaces: Spaces, choice: str, condense: bool, contrast: bool) -> Plan:
    """Decide before anything is assembled. `contrast` warns that viscosities will be extreme."""
    checks.choice("linear_solver", choice, LINEAR_SOLVERS)
    if choice == "twolevel" and not condense:
        raise ValueError('linear_solver="twolevel" solves the condensed system: use condense=True')
    mesh, kinematics = data.mesh, data.kinematics
    special = kinematics.components > mesh.dim
    if not condense and (special or data.totals):
        raise ValueError(
            "condense=False is the paper's plane and 3D system, which has no Axisymmetric, Duct "
            "or Inflow: use condense=True"
        )
    if choice == "twolevel" and special:
        raise ValueError('linear_solver="twolevel" is for plane and 3D flows: use "auto"')
    block = kinematics.count * math.comb(mesh.dim + spaces.degree, mesh.dim - 1)
    small = len(mesh.facets) * block < _SMALL and condense and choice != "pardiso"
    use_pardiso = choice != "superlu" and not small and pardiso.library() is not None
    if choice == "pardiso" and not use_pardiso:
        raise ValueError(
            'linear_solver="pardiso" needs PyPardiso, which is missing or cannot load MKL here. '
            'Install it with `pip install pypardiso` (x86-64 only), or use "auto" or "superlu".'
        )
    factoriser: Factoriser = Pardiso if use_pardiso else SuperLU

    cut, memory = _smallest_cut(mesh), machine_memory()
    direct, twolevel = memory_needed(mesh, block, cut, 9 if use_pardiso or mesh.dim == 2 else 26)
    direct = direct if condense else (18 if use_pardiso else 36) * direct
    fits = direct <= memory
    # What one factorisation costs, counted in conjugate gradient steps.
    cost = int((0.008 if use_pardiso else 0.03) * block * cut**1.5) if mesh.dim == 3 else 0
    if choice == "twolevel" or (choice == "auto" and condense and not fits and not special):
        _require(twolevel, memory, "Use a coarser mesh" + ", or degree 0" * spaces.degree + ".")
        return Plan(factoriser, _PATIENCE, fits)
    _require(direct, memory, 'Use a coarser mesh, or linear_solver="auto" with condense=True.')
    if choice == "auto" and condense and cost >= (1000 if contrast else 60):
        return Plan(factoriser, min(cost, _PATIENCE))
    if mesh.dim == 3 or small:
        return Plan(factoriser, condense=condense)
    # Large patches are best, as long as every thread has some and their rows stay in the cache.
    patch = min(
        len(mesh.cells) * 2 // (3 * max(thread_count(), 2)), 20_000 if use_pardiso else 50_000
    )
    return Plan(factoriser, patch=patch, condense=condense)


def memory_needed(mesh: Mesh, block: int, cut: int, per_entry: int) -> tuple[float, float]:
    """Bytes for a direct and for a two-level solve, at `per_entry` bytes in a factor."""
    facets, dim = len(mesh.facets), mesh.dim
    fill = facets * (1.8 * math.log2(cut + 1) if dim == 2 else 3.5 * math.sqrt(cut))
    matrix = 8 * facets * block**2 * (2 * dim + 1)
    rest = 220 * facets * block * dim
    coarse = per_entry * fill * (7 if dim == 2 else 4.5)
    return rest + matrix + per_entry * fill * block**2, 1.1 * rest + 1.5 * matrix + coarse


def machine_memory() -> float:
    """Bytes of memory in the machine, or in its container if that has less."""
    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def _require(needed: float, memory: float, cure: str) -> None:
    if needed > memory:
        raise TooLargeError(
            f"this solve needs about {needed / 1e9:.3g} GB of memory, and the machine has "
            f"{memory / 1e9:.3g} GB. {cure}"
        )


def _smallest_cut(mesh: Mesh) -> int:
    """The fewest facets that roughly halve the mesh across an axis."""
    pairs = mesh.topology.facet_cells[mesh.topology.facet_cells[:, 1] >= 0]
    centres = mesh.points[mesh.cells.T].mean(axis=0).T
    cuts = [
        int(((axis > level)[pairs].sum(axis=1) == 1).sum())
        for axis in centres
        for level in np.quantile(axis, [0.4, 0.45, 0.5, 0.55])
    ]
    return min(filter(None, cuts), default=1)
