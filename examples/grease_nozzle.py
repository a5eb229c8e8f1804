"""Grease through a slot nozzle: at what pressure does it start, and how much then flows?

SI units; flow rates are per metre of slot.
"""

from pathlib import Path

import viscoplastic as vp

mesh = vp.read_mesh(Path(__file__).with_suffix(".msh"))
grease = vp.HerschelBulkley(yield_stress=650, consistency=20.6, flow_index=0.605)
problem = vp.Problem(mesh, grease, {"inlet": vp.Pressure(20e3), "outlet": vp.Pressure(0)})

start = 20e3 * vp.critical_load(problem, accuracy=1e-2).factor
print(f"the grease starts to flow at {start:.3g} Pa")
solution = vp.solve(problem, degree=1)
print(f"at 20000 Pa the slot delivers {solution.flow_rate('outlet'):.4g} m^2/s")
solution.plot().figure.savefig("grease_nozzle.png", dpi=120)
