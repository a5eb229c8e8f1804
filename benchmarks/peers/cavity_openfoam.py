"""The cavity at Bn = 10 and Re = 1000 in OpenFOAM's simpleFoam, on cells that shrink to the walls.

    apt install openfoam
    python cavity_openfoam.py SECONDS CELLS_ACROSS STIFFNESS RELAXATION

It iterates for that long on one core, and prints the stream function's least value over time, as
JSON. STIFFNESS is the viscosity of the "rigid" zones over the plastic viscosity.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

VISCOSITY, YIELD_STRESS = 1e-3, 1e-2
GRADING, LOOKS = 6, 40  # the widest cell over the narrowest; how often the flow is written


def write(folder, path, body, kind="dictionary"):
    file = Path(folder, path)
    file.parent.mkdir(exist_ok=True)
    file.write_text(
        f"FoamFile {{version 2.0; format ascii; class {kind}; object {file.name};}}\n{body}"
    )


def write_field(folder, name, kind, units, zero, lid, wall):
    patches = f"lid {{{lid}}} wall {{{wall}}} flat {{type empty;}}"
    body = (
        f"dimensions [{units} 0 0 0 0]; internalField uniform {zero}; boundaryField {{{patches}}}"
    )
    write(folder, f"0/{name}", body, kind)


def prepare(folder, seconds, n, stiffness, relaxation):
    corners = " ".join(
        f"({x} {y} {z})" for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]
    )
    both_ways = f"((1 1 {GRADING}) (1 1 {1 / GRADING}))"
    mesh = f"""vertices ({corners});
        blocks (hex (0 1 2 3 4 5 6 7) ({n} {n} 1) simpleGrading ({both_ways} {both_ways} 1));
        boundary (lid {{type wall; faces ((2 3 7 6));}}
            flat {{type empty; faces ((3 2 1 0) (4 5 6 7));}});
        defaultPatch {{name wall; type wall;}}"""
    control = f"""application simpleFoam; startFrom startTime; startTime 0; deltaT 1; endTime 1e9;
        stopAt endTime; writeControl cpuTime; writeInterval {seconds / LOOKS}; writePrecision 9;
        timePrecision 10;"""
    schemes = {
        "ddt": "default steadyState;",
        "grad": "default Gauss linear;",
        "div": "default Gauss linear; div(phi,U) bounded Gauss linear;",
        "laplacian": "default Gauss linear uncorrected;",
        "interpolation": "default linear;",
        "snGrad": "default uncorrected;",
    }
    solvers = f"""solvers {{
            U {{solver PBiCGStab; preconditioner DILU; tolerance 0; relTol 0.1;}}
            p {{solver GAMG; smoother DICGaussSeidel; tolerance 0; relTol 0.1;}}}}
        SIMPLE {{consistent true; pRefCell 0; pRefValue 0;}}
        relaxationFactors {{equations {{U {relaxation};}}}}"""
    law = f"nu0 {stiffness * VISCOSITY}; tau0 {YIELD_STRESS}; k {VISCOSITY}; n 1;"
    write(folder, "system/blockMeshDict", mesh)
    write(folder, "system/controlDict", control)
    write(folder, "system/fvSchemes", "".join(f"{k}Schemes {{{v}}}\n" for k, v in schemes.items()))
    write(folder, "system/fvSolution", solvers)
    write(folder, "constant/turbulenceProperties", "simulationType laminar;")
    fluid = f"transportModel HerschelBulkley; HerschelBulkleyCoeffs {{{law}}}"
    write(folder, "constant/transportProperties", fluid)
    moving, free = "type fixedValue; value uniform (1 0 0);", "type zeroGradient;"
    write_field(folder, "U", "volVectorField", "0 1 -1", "(0 0 0)", moving, "type noSlip;")
    write_field(folder, "p", "volScalarField", "0 2 -2", "0", free, free)


def least_stream_function(file, n):
    """From the fluxes through the faces, at the lowest point of a quadric about the least value."""
    fluxes = iter(re.search(r"\(\n(.*?)\n\)", file.read_text(), re.S)[1].split())
    across = np.zeros((n, n - 1))
    for row, column in np.ndindex(n, n):  # each cell owns the faces to its right and above it
        if column < n - 1:
            across[row, column] = float(next(fluxes))
        if row < n - 1:
            next(fluxes)
    widths = np.geomspace(1, GRADING, n // 2)
    lines = np.cumsum([*widths, *widths[::-1]]) / (2 * widths.sum())
    psi = np.cumsum(across, axis=0)
    row, column = np.clip(np.unravel_index(psi.argmin(), psi.shape), 1, n - 3)
    x, y = np.meshgrid(*(lines[i - 1 : i + 2] - lines[i] for i in (column, row)))
    powers = np.stack([x**0, x, y, x * x, x * y, y * y], axis=-1).reshape(9, 6)
    c = np.linalg.lstsq(powers, psi[row - 1 : row + 2, column - 1 : column + 2].ravel())[0]
    return c[0] - c[1:3] @ np.linalg.solve([[2 * c[3], c[4]], [c[4], 2 * c[5]]], c[1:3]) / 2


def main(seconds, n, stiffness, relaxation):
    with tempfile.TemporaryDirectory() as folder:
        prepare(folder, seconds, n, stiffness, relaxation)
        environment = {"WM_PROJECT_DIR": "/usr/share/openfoam"} | dict(os.environ)
        quietly = {"cwd": folder, "env": environment, "stdout": subprocess.DEVNULL}
        subprocess.run(["blockMesh"], check=True, **quietly)
        with subprocess.Popen(["simpleFoam"], **quietly) as solver:
            while solver.poll() is None and len(list(Path(folder).glob("*/phi"))) <= LOOKS:
                time.sleep(seconds / LOOKS / 2)
            solver.kill()
        files = sorted(Path(folder).glob("*/phi"), key=lambda file: float(file.parent.name))[:LOOKS]
        psi = [least_stream_function(file, n) for file in files]
    print(json.dumps({"psi": psi, "times": [seconds / LOOKS * (i + 1) for i in range(len(psi))]}))


main(float(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]), float(sys.argv[4]))
