"""Time one piece of work with a free surface, in a process of its own, and print JSON.

python one_slump.py block ACCURACY                 the plane block, to t = 10
python one_slump.py slump --yield-stress 1000 ...  the command, with its flags
"""

import contextlib
import io
import json
import re
import sys
import time
from pathlib import Path

import viscoplastic as vp
from viscoplastic.cli import main

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from heaps import ROUND, block


def plane_block(accuracy):
    run = vp.simulate(block(vp.Bingham(0.14, 1)), 10, accuracy=float(accuracy))
    return {"spread": run.spread[-1], "height": run.height[-1], "steps": len(run.times)}


def command(*flags):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(["slump", *flags]) == 0
    found = re.findall(r"^(slump|spread|yield stress) +([\d.]+)", output.getvalue(), re.MULTILINE)
    return {key: float(value) for key, value in found}


if __name__ == "__main__":
    plane = sys.argv[1] == "block"
    # This loads the compiled code.
    vp.simulate(block(vp.Bingham(0.1, 1), geometry=None if plane else ROUND), 0.1, accuracy=0.01)
    began = time.perf_counter()
    figures = (plane_block if plane else command)(*sys.argv[2:])
    print(json.dumps({"seconds": time.perf_counter() - began} | figures))
