"""The commands that show the method: `element`, `verify` and `reproduce`."""

import argparse
import sys
from functools import partial

from viscoplastic.commands.solving import output_folder
from viscoplastic.single import ConvergenceError

_say = partial(print, flush=True)


def element(arguments: argparse.Namespace) -> int:
    """Print the element's degrees of freedom and matrices."""
    from afw import Element
    from viscoplastic.teaching import listing

    chosen = Element(arguments.dim, arguments.degree, arguments.scheme)
    vertices = listing.parse_vertices(arguments.vertices)
    state = (arguments.fluid, arguments.velocity, arguments.gamma)
    tables = listing.tables(chosen, vertices, arguments.matrices, *state)
    if arguments.pictures:
        from viscoplastic.teaching.pictures import write_pictures

        write_pictures(chosen, vertices, output_folder(arguments.pictures))
    if arguments.latex:
        print("\n\n".join(f"% {table.title}\n{table.latex()}" for table in tables))
    elif arguments.matrices:
        print(*tables, sep="\n\n")
    else:
        print(listing.dofs(chosen), *tables, sep="\n\n")
    return 0


def verify(arguments: argparse.Namespace) -> int:
    """Check the element and the solver against mathematics."""
    from viscoplastic.teaching.verification import run_checks

    return 0 if run_checks(_say) else 1


def reproduce(arguments: argparse.Namespace) -> int:
    """Redo the paper's experiments, and write figures and a table of both results."""
    from viscoplastic.teaching.paper import run_experiments

    try:
        run_experiments(output_folder(arguments.output), arguments.quick, _say)
    except ConvergenceError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0
