"""PETSc itself: loading it, calling it safely, and cutting a mesh into parts with it."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from meshing import Mesh
from ssn.linear.solvers import TooSlowError
from vpcore.arrays import Ints, z_order
from vpcore.ranks import INSTALL, Ranks


def petsc() -> Any:
    """The module `petsc4py.PETSc`. If it is missing, the error says what to install."""
    try:
        from petsc4py import PETSc
    except (ImportError, OSError) as error:
        raise ValueError(f"a solve with comm= {INSTALL}") from error
    if not PETSc.Sys.hasExternalPackage("mumps") or PETSc.ScalarType is not np.float64:
        raise ValueError(f"this PETSc lacks MUMPS or real doubles. A solve with comm= {INSTALL}")
    return PETSc


@contextmanager
def collective(ranks: Ranks) -> Iterator[Any]:
    """Yield PETSc for calls that all ranks make together, once it is known that none has failed.

    A rank that fails within such a call cannot tell the others, so it ends them all.
    """
    ranks.each()
    try:
        yield sys.modules["petsc4py.PETSc"]
    except Exception as error:
        if ranks.size == 1 or isinstance(error, TooSlowError):  # all ranks raise that together
            raise
        words = "".join(traceback.format_exception(error)).strip()
        print(f"error: PETSc failed on rank {ranks.rank}: {words}", file=sys.stderr, flush=True)
        ranks.comm.Abort(1)


def krylov(ranks: Ranks, name: str, defaults: dict[str, Any]) -> Any:
    """A solver of PETSc's. Its options that begin `-viscoplastic_<name>_` overrule the defaults."""
    solver, options = petsc().KSP().create(ranks.comm), petsc().Options(f"viscoplastic_{name}_")
    solver.setOptionsPrefix(options.prefix)
    for key, value in defaults.items():
        if not options.hasName(key):
            options[key] = value
    solver.setFromOptions()
    return solver


def partition(mesh: Mesh, ranks: Ranks) -> Ints:
    """The rank of each cell, from PETSc's partitioner on the graph of neighbouring cells."""
    order, count = z_order(mesh.points[mesh.cells.T].mean(axis=0)), len(mesh.cells)
    place, even = np.argsort(order), np.arange(count) * ranks.size // count
    if ranks.size == 1:
        return even
    own = order[even == ranks.rank]
    beside = mesh.topology.facet_cells[mesh.topology.cell_facets[own]].sum(axis=2) - own[:, None]
    row, side = np.nonzero(beside >= 0)
    rows = csr_array((np.ones(len(row)), (row, place[beside[row, side]])), (len(own), count))
    # PT-Scotch would start a thread for each core on every rank, and take twenty times as long.
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    with collective(ranks) as library:
        arrays = (*(a.astype(library.IntType) for a in (rows.indptr, rows.indices)), rows.data)
        adjacency = library.Mat().createAIJ(((len(own), count),) * 2, csr=arrays, comm=ranks.comm)
        found = library.IS()
        partitioner = library.MatPartitioning().create(ranks.comm)
        partitioner.setAdjacency(adjacency)
        partitioner.setFromOptions()
        partitioner.apply(found)
        owners = found.allGather().getIndices().astype(int)
    return (owners if len(np.unique(owners)) == ranks.size else even)[place]
