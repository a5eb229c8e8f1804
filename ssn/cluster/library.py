"""PETSc itself: loading it, calling it safely, and cutting a mesh into parts with it."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from meshing import Mesh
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
        if ranks.size == 1:
            raise
        words = "".join(traceback.format_exception_only(error)).strip()
        print(f"error: PETSc failed on rank {ranks.rank}: {words}", file=sys.stderr, flush=True)
        ranks.comm.Abort(1)


def distributed(library: Any, ranks: Ranks, rows: csr_array, own_columns: int) -> Any:
    """The PETSc matrix that has these `rows` on this rank."""
    rows.sort_indices()
    arrays = (*(index.astype(library.IntType) for index in (rows.indptr, rows.indices)), rows.data)
    sizes = ((rows.shape[0], None), (own_columns, rows.shape[1]))
    return library.Mat().createAIJ(sizes, csr=arrays, comm=ranks.comm)


def partition(mesh: Mesh, ranks: Ranks) -> Ints:
    """The rank of each cell, from PETSc's partitioner on the graph of neighbouring cells."""
    order, count = z_order(mesh.points[mesh.cells.T].mean(axis=0)), len(mesh.cells)
    place, even = np.argsort(order), np.arange(count) * ranks.size // count
    if ranks.size == 1:
        return even
    a, b = place[mesh.topology.facet_cells[mesh.topology.facet_cells[:, 1] >= 0]].T
    graph = coo_array((np.ones(len(a)), (a, b)), shape=(count, count))
    rows = csr_array(graph + graph.T)[np.flatnonzero(even == ranks.rank)]
    with collective(ranks) as library:
        adjacency, found = distributed(library, ranks, rows, rows.shape[0]), library.IS()
        partitioner = library.MatPartitioning().create(ranks.comm)
        partitioner.setAdjacency(adjacency)
        partitioner.setFromOptions()
        partitioner.apply(found)
        owners = found.allGather().getIndices().astype(int)
    return (owners if len(np.unique(owners)) == ranks.size else even)[place]
