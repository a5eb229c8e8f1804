"""The command `slump`."""

import argparse
import math
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from viscoplastic.adaptive import estimate
from viscoplastic.cases import units
from viscoplastic.cases.fluid_table import read_fluid
from viscoplastic.cases.tomlfile import read_toml, table_of, within
from viscoplastic.cases.values import constant
from viscoplastic.commands.solving import given, output_folder
from viscoplastic.fluids import Bingham, Fluid, HerschelBulkley, law_of
from viscoplastic.progress import Progress
from viscoplastic.single import ConvergenceError
from viscoplastic.slump.cautions import Material, cautions
from viscoplastic.slump.inverse import Heap, Inverse, check_not_too_thin
from viscoplastic.slump.moulds import MOULDS, Mould, Trial
from viscoplastic.surfaces.extents import COARSEST
from viscoplastic.transient.run import Run
from viscoplastic.transient.simulate import simulate
from vpcore import checks
from vpcore.text import existing

# Of the mould's height: these are 5 and 10 mm in Abrams's cone.
_USUAL_ERRORS = {"slump": 1 / 60, "spread": 1 / 30}
_SIZES = ("height", "diameter", "top_diameter")
_LEAST_DENSITY = 20.0  # kg/m³: a smaller one was meant in g/cm³
_LARGEST_MOULD = 20.0  # metres: a larger one was meant in millimetres


def slump(arguments: argparse.Namespace) -> Callable[[], int]:
    """Find the slump and the spread of a fluid, or the yield stress behind measured ones."""
    if len(asked := given(arguments, "yield_stress", "fluid", "slump", "spread")) != 1:
        raise ValueError(
            "give one of --yield-stress and --fluid to find the slump, or one of --slump and "
            "--spread to find the yield stress"
        )
    value = partial(_value, arguments)
    mould, [kind] = _mould(arguments), asked
    density, gravity = value("density", units.DENSITY), value("gravity", units.ACCELERATION)
    if density < _LEAST_DENSITY and not re.search(r"[a-df-z]", str(arguments.density)):
        raise ValueError(f'a bare --density is in kg/m³. Give a unit, as in "{density:g} g/cm³".')
    trial = Trial(mould, density, gravity, arguments.inertia)
    has_viscosity = bool(given(arguments, "viscosity", "consistency", "fluid"))
    if trial.inertia and not has_viscosity:
        raise ValueError("--inertia needs the fluid's --viscosity, or its --consistency")
    if arguments.error is not None and kind not in _USUAL_ERRORS:
        raise ValueError("--error is that of a measured --slump or --spread: leave it out")
    grains = value("grain_size", units.LENGTH, mould.grain_size, zero=True)
    material = Material(has_viscosity, grains, value("surface_tension", units.TENSION, zero=True))
    accuracy = min(estimate.checked(arguments.accuracy), COARSEST)
    family = _family(arguments, trial)
    if kind in _USUAL_ERRORS:
        error = value("error", units.LENGTH, _USUAL_ERRORS[kind] * mould.height, zero=True)
        work = partial(_backward, family, kind, value(kind, units.LENGTH, zero=True), error)
    elif kind == "fluid":
        work = partial(_forward, _fluid_from(arguments.fluid))
    else:
        work = partial(_forward, family(value("yield_stress", units.STRESS)))
    folder = output_folder(arguments.output) if arguments.output else None
    return partial(_reported, partial(work, trial, material, accuracy, folder))


def _reported(work: Callable[[], int]) -> int:
    try:
        return work()
    except ConvergenceError as error:
        words = str(error).replace(" This error's `run` has all that was computed.", "")
        print(f"error: {words}", file=sys.stderr)
        return 1


def _forward(
    fluid: Fluid, trial: Trial, material: Material, accuracy: float, folder: Path | None
) -> int:
    stress = law_of(fluid).yield_stress / 2**0.5
    if not stress:
        raise ValueError(f"{fluid} has no yield stress, so it never stops spreading")
    check_not_too_thin(trial, stress)
    run = simulate(trial.problem(fluid), math.inf, accuracy=accuracy)
    if run.interrupted or run.errors is None:
        raise KeyboardInterrupt
    heap = Heap(stress, run.height[-1], run.spread[-1], run.top_speed.max(), run.last)
    drop = max(trial.mould.height - heap.height, 0.0) if heap.top_speed else 0.0
    errors = {
        "slump": run.errors["height"] * heap.height,
        "spread": run.errors["spread"] * heap.spread,
    }
    lines = [("fluid", str(fluid) if material.has_viscosity else f"yield stress {stress:.6g} Pa")]
    for key, size in (("slump", drop), ("spread", heap.spread)):
        lines.append((key, _millimetres(size, errors[key]) if heap.top_speed else _mm(size)))
    notes = [*run.notes, *cautions(trial, material, heap)]
    _print(
        trial, lines, notes if heap.top_speed else [*notes, "the heap stands, and does not move."]
    )
    numbers = {"yield_stress": stress, "slump": drop, "spread": heap.spread, "slump_errors": errors}
    return _write(run, numbers | {"notes": notes}, folder)


def _backward(
    family: Callable[[float], Fluid],
    kind: str,
    measured: float,
    error: float,
    trial: Trial,
    material: Material,
    accuracy: float,
    folder: Path | None,
) -> int:
    with Progress(None) as shown:
        found = Inverse(trial, family, kind, shown).of(measured, error, accuracy)
    lines, notes = [(kind, f"{_mm(measured)}, measured to within {_mm(error)}")], []
    if found.heap is None:
        lines.append(("yield stress", f"at least {_pascals(found.yield_stress)} Pa"))
        notes.append(
            "a top that stays tells only this bound. Give --spread if the heap has widened, or use "
            "a taller mould."
        )
    else:
        words = f"{_pascals(found.yield_stress)} Pa, computed to about {100 * found.error:.2g}%"
        lines.append(("yield stress", words))
        notes += cautions(trial, material, found.heap)
    if error:
        most = f"to {_pascals(found.most)} Pa" if math.isfinite(found.most) else "Pa or more"
        lines.append(("range", f"{_pascals(found.least)} {most}, from the measurement's error"))
    _print(trial, lines, notes)
    if folder is None:
        return 0
    run = simulate(trial.problem(family(found.yield_stress)), math.inf, accuracy=accuracy)
    numbers = {"yield_stress": found.yield_stress, "yield_stress_range": [found.least, found.most]}
    extents = {"slump": trial.mould.height - run.height[-1], "spread": run.spread[-1]}
    return _write(run, numbers | extents | {"notes": notes}, folder)


def _print(trial: Trial, lines: list[tuple[str, str]], notes: list[str]) -> None:
    mould = trial.mould
    size = f"{_mm(mould.height)} high, {_mm(mould.diameter)} wide, {1e3 * mould.volume:.3g} L"
    inertia = ", with inertia" if trial.inertia else ""
    head = [("mould", f"{mould.name}: {size}"), ("density", f"{trial.density:.6g} kg/m³{inertia}")]
    for key, words in [*head, *lines, *(("warning", note) for note in notes)]:
        print(f"{key:<13} {words}", flush=True)


def _write(run: Run, numbers: dict[str, Any], folder: Path | None) -> int:
    from viscoplastic.cases.report import FILM, run_summary, write_results

    if folder is not None:
        names = write_results(run, run_summary(run) | numbers, folder)
        if run.top_speed.any():
            run.animate(folder / FILM)
            names.append(FILM)
        print(f"\nWrote {', '.join(names)} in {folder}")
    return 0


def _mm(length: float) -> str:
    return f"{float(f'{1e3 * length:.4g}'):g} mm"


def _millimetres(length: float, error: float) -> str:
    """A length and its error, both to the error's first digit."""
    if math.isinf(error):
        return _mm(length)
    decimals = max(-math.floor(math.log10(5e2 * error)), 0)
    return f"{1e3 * length:.{decimals}f} mm ± {1e3 * error:.{decimals}f} mm"


def _pascals(stress: float) -> str:
    return f"{float(f'{stress:.4g}'):g}"


def _value(
    arguments: argparse.Namespace, name: str, kind: units.Kind, usual: float = 0, zero: bool = False
) -> float:
    """The number of a flag, which may have a unit."""
    if (text := getattr(arguments, name)) is None:
        return usual
    flag = f"--{name.replace('_', '-')}"
    return checks.number(flag, constant(flag, text, kind), zero=zero)


def _mould(arguments: argparse.Namespace) -> Mould:
    sizes = {key: _value(arguments, key, units.LENGTH) for key in given(arguments, *_SIZES)}
    usual = "cylinder" if sizes else "abrams"
    name = checks.spelt("mould", arguments.mould or usual, [*MOULDS, "cylinder", "cone"])
    if arguments.outline is not None:
        if sizes or arguments.mould:
            raise ValueError("--outline is the whole mould: leave out --mould and its sizes")
        mould = Mould.drawn(_corners(arguments.outline))
    elif name in MOULDS:
        if sizes:
            raise ValueError(f"{MOULDS[name].name} has its own sizes: use --mould cone for others")
        mould = MOULDS[name]
    else:
        if not {"height", "diameter"} <= sizes.keys() or (name == "cone" and len(sizes) < 3):
            top = ", and its --top-diameter" if name == "cone" else ""
            raise ValueError(f"a {name} needs its --height and its --diameter{top}")
        top_diameter = sizes.get("top_diameter", sizes["diameter"])
        name = "a cylinder" if top_diameter == sizes["diameter"] else "a cone"
        mould = Mould.cone(name, sizes["diameter"], top_diameter, sizes["height"])
    if (size := max(mould.height, mould.diameter)) > _LARGEST_MOULD:
        raise ValueError(f'this mould is {size:g} m large. Give lengths a unit, as in "100 mm".')
    return mould


def _corners(text: str) -> list[list[float]]:
    """The pairs of "100,0 50,300 mm", whose unit stands at the end."""
    found = re.fullmatch(r"(.*[\d.])\s*([^\W\d]+)?\s*", text, re.DOTALL)
    try:
        pairs = re.split(r"[\s;]+", re.sub(r"\s*,\s*", ",", found[1].strip()) if found else "")
        corners = [(float(r), float(z)) for r, z in (pair.split(",") for pair in pairs)]
    except ValueError:
        raise ValueError(
            f'--outline lists corners as radius,height, as in "100,0 50,300 mm", got {text!r}'
        ) from None
    unit = constant("--outline", f"1 {found[2]}", units.LENGTH) if found and found[2] else 1.0
    return [[unit * r, unit * z] for r, z in corners]


def _family(arguments: argparse.Namespace, trial: Trial) -> Callable[[float], Fluid]:
    """The fluid of each yield stress. Without inertia, its consistency sets only the pace."""
    stated = given(arguments, "viscosity", "consistency", "flow_index")
    if (arguments.fluid and stated) or ("viscosity" in stated and len(stated) > 1):
        raise ValueError(
            "give only one of --fluid, --viscosity, and --consistency with --flow-index"
        )
    if "consistency" in stated and "flow_index" not in stated:
        raise ValueError("--consistency needs its --flow-index")
    usual = trial.weight * trial.mould.height  # then the heap takes some seconds
    if "flow_index" not in stated:
        return partial(Bingham, viscosity=_value(arguments, "viscosity", units.VISCOSITY, usual))
    index = _value(arguments, "flow_index", units.NUMBER)
    consistency = _value(arguments, "consistency", units.consistency(index), usual)
    return partial(HerschelBulkley, consistency=consistency, flow_index=index)


def _fluid_from(name: str) -> Fluid:
    """The table `fluid` of a TOML file, or a measured curve."""
    file = existing(name)
    with within(str(file)):
        if file.suffix.lower() != ".toml":
            return read_fluid(file.name, file.parent)
        fluid = table_of(read_toml(file), needed=["fluid"])["fluid"]
        if isinstance(fluid, dict):
            fluid.pop("density", None)
        return read_fluid(fluid, file.parent)
