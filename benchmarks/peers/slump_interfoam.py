"""The plane block's slump to t = 10 in OpenFOAM's interFoam. Needs Debian's `openfoam` package.

    python slump_interfoam.py CELLS_PER_HEIGHT ['{"cap": 1000, "step": 0.1}']

It prints JSON with the solver's time, and the half-width and the height of the contour α = ½. The
block has the half-width, the height, the weight and the viscosity 1, and the yield stress 0.14.

interFoam needs inertia, a second fluid and a regularised law. Its pressure correction also errs
unless the step is below about the time that viscosity takes to cross a cell, ρ h² / η. So the
density is as large, and the cap as low, as we found harmless. On 16 cells per height,
steps four times as long gave errors of 4%, and more outer correctors made it worse.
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

DEFAULTS = {
    "density": 3.0,  # the Reynolds number of the flow is 0.04 times this
    "air": 1e-3,  # its density and viscosity, over the block's
    "cap": 100.0,  # the viscosity of the "rigid" zones
    "step": 0.17,  # the longest one, over ρ h² / η
    "outer": 1,  # PIMPLE's outer correctors
    "until": 10.0,
}
WIDTH, HEIGHT = 1.5, 1.125  # of the domain


def files(n, density, air, cap, step, outer, until):
    nx, ny, step = round(WIDTH * n), round(HEIGHT * n), step * density / n**2
    x, y = np.meshgrid(np.arange(nx) * WIDTH / nx, np.arange(ny) * HEIGHT / ny)
    alpha = ((1 - x) * nx / WIDTH).clip(0, 1) * ((1 - y) * ny / HEIGHT).clip(0, 1)
    corners = " ".join(
        f"({a} {b} {c})"
        for c in (0, 1)
        for a, b in ((0, 0), (WIDTH, 0), (WIDTH, HEIGHT), (0, HEIGHT))
    )

    def field(dimensions, inside, floor, open_sides):
        return f"""dimensions [{dimensions} 0 0 0 0]; internalField {inside};
            boundaryField {{ floor {{ {floor} }} open {{ {open_sides} }}
                middle {{ type symmetryPlane; }} sides {{ type empty; }} }}"""

    return {
        "system/blockMeshDict": f"""vertices ({corners});
            blocks (hex (0 1 2 3 4 5 6 7) ({nx} {ny} 1) simpleGrading (1 1 1));
            boundary (floor {{ type wall; faces ((1 5 4 0)); }}
                open {{ type patch; faces ((3 7 6 2) (2 6 5 1)); }}
                middle {{ type symmetryPlane; faces ((0 4 7 3)); }}
                sides {{ type empty; faces ((0 3 2 1) (4 5 6 7)); }});""",
        "system/controlDict": f"""startFrom startTime; startTime 0; stopAt endTime; endTime {until};
            deltaT {step / 100}; writeControl adjustableRunTime; writeInterval {until};
            adjustTimeStep yes; maxCo 0.5; maxAlphaCo 0.5; maxDeltaT {step};""",
        "system/fvSchemes": """ddtSchemes { default Euler; } gradSchemes { default Gauss linear; }
            divSchemes { default Gauss linear; div(phi,alpha) Gauss vanLeer; }
            laplacianSchemes { default Gauss linear orthogonal; }
            interpolationSchemes { default linear; } snGradSchemes { default orthogonal; }""",
        "system/fvSolution": f"""solvers {{
                "alpha.block.*" {{ nAlphaCorr 1; nAlphaSubCycles 1; cAlpha 1; }}
                "(pcorr|p_rgh).*" {{ solver PCG; preconditioner DIC; tolerance 1e-9; relTol 0.01; }}
                "U.*" {{ solver PBiCGStab; preconditioner DILU; tolerance 1e-9; relTol 0.01; }} }}
            PIMPLE {{ momentumPredictor yes; nOuterCorrectors {outer}; nCorrectors 2; }}""",
        "constant/g": f"dimensions [0 1 -2 0 0 0 0]; value (0 {-1 / (density * (1 - air))} 0);",
        "constant/turbulenceProperties": "simulationType laminar;",
        "constant/transportProperties": f"""phases (block air); sigma 0;
            block {{ transportModel HerschelBulkley; rho {density}; HerschelBulkleyCoeffs {{
                nu0 {cap / density}; tau0 {0.14 / density}; k {1 / density}; n 1; }} }}
            air {{ transportModel Newtonian; rho {air * density}; nu {1 / density}; }}""",
        "0/U": field(
            "0 1 -1",
            "uniform (0 0 0)",
            "type noSlip;",
            "type pressureInletOutletVelocity; value uniform (0 0 0);",
        ),
        "0/p_rgh": field(
            "1 -1 -2",
            "uniform 0",
            "type fixedFluxPressure; value uniform 0;",
            "type totalPressure; p0 uniform 0;",
        ),
        "0/alpha.block": field(
            "0 0 0",
            f"nonuniform List<scalar> {alpha.size} ({' '.join(map(str, alpha.ravel()))})",
            "type zeroGradient;",
            "type inletOutlet; inletValue uniform 0; value uniform 0;",
        ),
    }


def extents(path, n):
    """Where α last falls through ½, along any row and along any column of cells."""
    values = re.search(r"internalField.*?\((.*?)\)", path.read_text(), re.DOTALL)[1]
    alpha = np.array(values.split(), float).reshape(round(HEIGHT * n), -1)

    def reach(rows, size):
        row, cell = np.nonzero((rows[:, :-1] >= 0.5) & (rows[:, 1:] < 0.5))
        inner, outer = rows[row, cell], rows[row, cell + 1]
        return float((cell + 0.5 + (inner - 0.5) / (inner - outer)).max() * size / rows.shape[1])

    return {"spread": reach(alpha, WIDTH), "height": reach(alpha.T, HEIGHT), "cells": alpha.size}


def run(n, options):
    kinds = {"U": "volVectorField", "p_rgh": "volScalarField", "alpha.block": "volScalarField"}
    kinds["g"] = "uniformDimensionedVectorField"
    settings = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ}
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files(n, **options).items():
            path = Path(folder, name)
            path.parent.mkdir(exist_ok=True)
            head = f"version 2.0; format ascii; class {kinds.get(path.name, 'dictionary')};"
            path.write_text(f"FoamFile {{ {head} object {path.name}; }}\n{text}\n")
        for program in ("blockMesh", "interFoam"):
            began = time.perf_counter()
            subprocess.run(
                [program], cwd=folder, env=settings, check=True, stdout=subprocess.DEVNULL
            )
        seconds = time.perf_counter() - began
        return {"seconds": seconds} | extents(Path(folder, f"{options['until']:g}/alpha.block"), n)


if __name__ == "__main__":
    print(json.dumps(run(int(sys.argv[1]), DEFAULTS | json.loads((sys.argv[2:] or ["{}"])[0]))))
