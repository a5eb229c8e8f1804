"""A run in words, for the terminal and for notebooks."""

import numpy as np

from viscoplastic.results.summary import density_in_words, mesh_in_words
from viscoplastic.transient.curves import Curve, leading_curves
from viscoplastic.transient.histories import Histories
from vpcore.notebook import html_table

_MAX_LINES = 2  # for each kind of history
_HEADINGS = {
    "flow rate out": "flow rate",
    "pressure gradient": "gradient",
    "slip fraction": "slides on",
}
_HEADINGS |= {"body velocity": "velocity", "body spin": "spin"}


def text(run: Histories) -> str:
    """The printed summary."""
    return "\n".join([_headline(run), *(f"  {key:<9} {words}" for key, words in _lines(run))])


def html(run: Histories) -> str:
    """The summary for a notebook."""
    return html_table(_headline(run), _lines(run))


def _headline(run: Histories) -> str:
    steps = f"{len(run.times):,} step" + ("" if len(run.times) == 1 else "s")
    seconds = f"{run.seconds:.2g}" if run.seconds < 10 else f"{run.seconds:,.0f}"
    return f"Reached t = {run.end:.6g} in {steps} and {seconds} s"


def _lines(run: Histories) -> list[tuple[str, str]]:
    """The lines of the summary, each as a heading and its words."""
    lines = [("fluid", run.last.record.fluid), ("mesh", mesh_in_words(run.last))]
    if len(run.times):
        lines += [("motion", _motion(run)), ("yielded", _yielded(run))]
        for kind, curves in leading_curves(run).items():
            heading = _HEADINGS.get(kind, kind)
            lines += [(heading, _course(curve)) for curve in curves[:_MAX_LINES]]
        if run.errors:
            each = (f"{error:.1e} in the last {key}" for key, error in run.errors.items())
            lines.append(("error", "about " + ", and ".join(each)))
        if (numbers := run.table.get(("reynolds", ""))) is not None:
            words = f"Reynolds number up to {np.nanmax(numbers):.3g} on the apparent viscosity"
            lines.append(("inertia", words + density_in_words(run.last)))
    if len(times := sorted(run.kept)) == 1:
        lines.append(("kept", f"the solution at t = {times[0]:.6g}"))
    elif times:
        lines.append(
            ("kept", f"{len(times):,} solutions, from t = {times[0]:.6g} to {times[-1]:.6g}")
        )
    return lines + [("note", note) for note in run.notes]


def _motion(run: Histories) -> str:
    if run.stopped_at is None:
        return "still moving at the end"
    return (
        f"at rest since t = {run.stopped_at:.4g}" if run.top_speed.any() else "at rest throughout"
    )


def _yielded(run: Histories) -> str:
    shares = run.yielded_fraction
    return f"{shares[-1]:.0%} of the volume at the end, and {np.nanmax(shares):.0%} at most"


def _course(curve: Curve) -> str:
    """A curve's last value and its range. Mere rounding shows as 0."""
    values = np.array([curve.values[-1], np.nanmin(curve.values), np.nanmax(curve.values)])
    values[np.abs(values) <= 1e-10 * np.nanmax(np.abs(values))] = 0
    last, low, high = (f"{value:.4g}" for value in values)
    words = f"{last} throughout" if low == high else f"{last} at the end, between {low} and {high}"
    return f"{curve.place}: {words}" if curve.place else words
