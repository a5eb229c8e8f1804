"""Which linear solver to use, and whether the problem fits in memory.

The estimates are fitted to uniform meshes, within a factor of 1.5. They follow the size of the
smallest cut across the mesh, so a long thin pipe counts as the easy problem that it is.
"""

import math
import platform
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from afw.spaces import Spaces
from assembly.data import Data
from meshing import Mesh
from ssn.linear import pardiso
from ssn.linear.frontal import Frontal
from ssn.linear.pardiso import Pardiso
from ssn.linear.solvers import Factoriser
from ssn.linear.superlu import SuperLU, TooLargeError
from vpcore import checks
from vpcore.ranks import Ranks

LINEAR_SOLVERS = ("auto", "superlu", "pardiso", "twolevel")
_MAX_TINY = 1000  # unknowns that SuperLU solves in milliseconds, with nothing to compile
_MAX_STEPS = 3000  # conjugate gradient steps, when nothing else would fit
# In 3D one factorisation costs as much as this many conjugate gradient steps, for each unknown on
# a facet and times the cut to the power 1.5. Iterating pays if that is more than a step needs.
_FACTOR_COST = 0.008
_USUAL_STEPS, _HARD_STEPS = 40, 100  # the second with ties or extreme viscosities
_BYTES_PER_ENTRY = {Pardiso: 9, Frontal: 14, SuperLU: 26}  # of a 3D factor; in 2D all take 9
# The bytes of an iterated solve: the vectors and the coarse level over the rest of a direct one,
# and the matrix with the stars' factors over the matrix alone.
_ITERATED_REST, _ITERATED_MATRIX = 0.75, 1.3
_CONE_BYTES = 230  # that the interior point method adds, for each unknown on a facet
_UNCONDENSED = {Pardiso: 18, SuperLU: 36}  # the paper's whole system needs this many times more
_ON_RANKS = (2.0, 1.6)  # times those of one process, direct and iterated: PETSc copies its input
_GATHERED_BYTES = 300  # for each unknown on a facet, on a rank that gathers the fields
_WHOLE_MESH_BYTES = 1200  # for each cell on every rank, while the problem is cut into parts


@dataclass(frozen=True)
class Plan:
    """How to solve the linear systems."""

    factoriser: Factoriser
    budget: int = 0  # conjugate gradient steps allowed in one solve; with 0, factorise instead
    fallback: bool = True  # whether a factorisation fits in memory
    condense: bool = True  # whether to solve the hybridised system, or the paper's whole one
    ranks: Ranks | None = None  # that share the cells; then PETSc solves, and not the factoriser

    @property
    def stokes_tol(self) -> float:
        """How well to solve for the start. Only a factorisation gives more digits for free."""
        return 0.05 if self.budget else 1e-12


def plan(data: Data, spaces: Spaces, choice: str, condense: bool, contrast: bool) -> Plan:
    """Decide before anything is assembled. `contrast` warns that viscosities will be extreme."""
    mesh, special = data.mesh, data.kinematics.components > data.mesh.dim
    _check_choice(choice, condense, special, bool(data.totals))
    if not condense and (data.bodies or data.outlets or data.nonlinear.any()):
        raise ValueError(
            "condense=False is the paper's system, which has no Body, no resistance, and no Slip "
            "with a threshold or an exponent: use condense=True"
        )
    if not condense and data.density is not None:
        raise ValueError("condense=False is the paper's system, which has no density: leave it out")
    block = _block(data, spaces)
    factoriser = _factoriser(choice, condense, unknowns=len(mesh.facets) * block)
    cut, memory = smallest_cut(mesh), machine_memory()
    direct, twolevel = _needed_for(data, block, cut, factoriser, contrast)
    if not condense:
        direct *= _UNCONDENSED[factoriser]
    may_iterate, fits = choice == "auto" and condense and not special, direct <= memory
    if choice == "twolevel" or (may_iterate and not fits):
        cure = "Use a coarser mesh, or degree 0." if spaces.degree else "Use a coarser mesh."
        _require(twolevel, memory, cure)
        return Plan(factoriser, _MAX_STEPS, fits)
    _require(direct, memory, 'Use a coarser mesh, or linear_solver="auto" with condense=True.')
    if may_iterate and (budget := iteration_budget(data, block, cut, contrast)):
        return Plan(factoriser, budget)
    return Plan(factoriser, condense=condense)


def plan_for_ranks(
    data: Data, spaces: Spaces, choice: str, ranks: Ranks, contrast: bool, gathers: bool
) -> Plan:
    """Decide between MUMPS and conjugate gradients, by the memory of the fullest machine.

    `contrast` is as for `plan`. With `gathers`, every rank is to get the whole fields.
    """
    mesh, special = data.mesh, data.kinematics.components > data.mesh.dim
    _check_choice(choice, True, special, False)
    if data.outlets:
        raise ValueError(
            "a Pressure with a resistance does not work across ranks: solve without comm."
        )
    block, cut, hosts = _block(data, spaces), smallest_cut(mesh), ranks.lists(platform.node())
    here, memory = hosts.count(hosts[ranks.rank]), machine_memory()
    whole = _WHOLE_MESH_BYTES * len(mesh.cells)
    if gathers:
        whole += _GATHERED_BYTES * len(mesh.facets) * block
    shared = np.array(_needed_for(data, block, cut, Frontal, contrast)) * _ON_RANKS
    needs = here * (shared / ranks.size + whole)
    direct, twolevel, memory = max(ranks.lists((*needs, memory)), key=lambda own: own[1] / own[2])
    fits, budget = direct <= memory, iteration_budget(data, block, cut, contrast=False)
    if choice == "twolevel" or not (fits or special):
        budget = _MAX_STEPS
    if (needed := twolevel if budget else direct) > memory:
        raise TooLargeError(
            f"the ranks on one machine need about {needed / 1e9:.3g} GB of memory for this solve, "
            f"and it has {memory / 1e9:.3g} GB. Use more machines, or a coarser mesh."
        )
    return Plan(SuperLU, budget, bool(fits), ranks=ranks)


def iteration_budget(data: Data, block: int, cut: int, contrast: bool) -> int:
    """The conjugate gradient steps that a factorisation is worth, or 0 if they do not pay."""
    if data.mesh.dim == 2 or data.rough.any() or (data.loose and data.outlets):
        return 0
    cost = int(_FACTOR_COST * block * cut**1.5)
    needed = _HARD_STEPS if contrast or _has_ties(data) else _USUAL_STEPS
    return min(cost, _MAX_STEPS) if cost >= needed else 0


def _block(data: Data, spaces: Spaces) -> int:
    """The number of unknowns on each facet."""
    return data.kinematics.count * math.comb(data.mesh.dim + spaces.degree, data.mesh.dim - 1)


def _check_choice(choice: str, condense: bool, special: bool, totals: bool) -> None:
    checks.choice("linear_solver", choice, LINEAR_SOLVERS)
    if choice == "twolevel" and not condense:
        raise ValueError('linear_solver="twolevel" solves the condensed system: use condense=True')
    if not condense and (special or totals):
        raise ValueError(
            "condense=False is the paper's plane and 3D system, which has no Axisymmetric, Duct "
            "or Inflow: use condense=True"
        )
    if choice == "twolevel" and special:
        raise ValueError('linear_solver="twolevel" is for plane and 3D flows: use "auto"')


def _factoriser(choice: str, condense: bool, unknowns: int) -> Factoriser:
    if condense and choice in ("auto", "twolevel"):
        return SuperLU if unknowns <= _MAX_TINY else Frontal
    if choice != "superlu" and pardiso.library() is not None:
        return Pardiso
    if choice == "pardiso":
        raise ValueError(
            'linear_solver="pardiso" needs PyPardiso, which is missing or cannot load MKL here. '
            'Install it with `pip install pypardiso` (x86-64 only), or use "auto" or "superlu".'
        )
    return SuperLU


def memory_needed(mesh: Mesh, block: int, cut: int, factoriser: Factoriser) -> tuple[float, float]:
    """The bytes that a direct and a two-level solve need.

    The fill is that of nested dissection. Its factors, and those of the rest, are fitted to runs.
    """
    facets, dim = len(mesh.facets), mesh.dim
    per_entry = _BYTES_PER_ENTRY[factoriser if dim == 3 else Pardiso]
    fill = facets * (1.8 * math.log2(cut + 1) if dim == 2 else 3.5 * math.sqrt(cut))
    matrix = 8 * facets * block**2 * (2 * dim + 1)
    rest = 220 * facets * block * dim
    coarse = 7 * per_entry * fill if dim == 2 else 0  # in 3D it grows like the rest
    iterated = _ITERATED_REST * rest + _ITERATED_MATRIX * _upper_bytes(mesh, block) + coarse
    return rest + matrix + per_entry * fill * block**2, iterated


def _needed_for(
    data: Data, block: int, cut: int, factoriser: Factoriser, contrast: bool
) -> tuple[float, float]:
    """The same, with what convection, ties and extreme viscosities add."""
    direct, twolevel = memory_needed(data.mesh, block, cut, factoriser)
    if data.convects:  # the factor has two triangles
        direct *= 2
    if _has_ties(data):  # they widen the matrix and the coarse factor
        twolevel += _upper_bytes(data.mesh, block)
    if contrast:
        twolevel += _CONE_BYTES * len(data.mesh.facets) * block
    return direct, twolevel


def _upper_bytes(mesh: Mesh, block: int) -> int:
    """The size of the matrix's upper blocks."""
    return 8 * len(mesh.facets) * block**2 * (mesh.dim + 1)


def _has_ties(data: Data) -> bool:
    return bool(data.twins or data.bodies or (data.curved & data.slip).any())


def machine_memory(root: Path = Path("/")) -> float:
    """The bytes of memory in the machine, or the limit of a container or a Slurm job if less.

    A job's limit is set on the process's own control group, or on one of those above it.
    """
    limits, groups = [psutil.virtual_memory().total], ["/"]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups.append(group)
    for level in {above for own in groups for above in (Path(own), *Path(own).parents)}:
        for tree, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
            with suppress(OSError, ValueError):  # no such group, or no limit on it
                file = root / "sys/fs/cgroup" / tree / str(level)[1:] / name
                limits.append(int(file.read_text()))
    return min(limits)


def _require(needed: float, memory: float, cure: str) -> None:
    if needed > memory:
        raise TooLargeError(
            f"this solve needs about {needed / 1e9:.3g} GB of memory, and the machine has "
            f"{memory / 1e9:.3g} GB. {cure}"
        )


def smallest_cut(mesh: Mesh) -> int:
    """The fewest facets that roughly halve the mesh across an axis."""
    first, second = mesh.topology.facet_cells[mesh.topology.facet_cells[:, 1] >= 0].T
    centres = mesh.points[mesh.cells.T].mean(axis=0).T
    cuts = [
        int(np.count_nonzero((axis[first] > level) != (axis[second] > level)))
        for axis in centres
        for level in np.quantile(axis, [0.4, 0.45, 0.5, 0.55])
    ]
    return min(filter(None, cuts), default=1)
