"""The picture of a run's histories: a panel for each kind, over one axis of time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from viscoplastic.pictures.graphs import RIGID
from viscoplastic.transient.curves import Curve, leading_curves
from viscoplastic.transient.histories import Histories
from vpcore.arrays import Floats

_SPIKE_SHARE = 0.01  # of the run's time: a peak that is shorter may go off the scale


def panels_of(run: Histories) -> dict[str, list[Curve]]:
    """The curves of each panel. A fluid that is yielded throughout needs none for that."""
    panels, shares = leading_curves(run), run.table["yielded_fraction", ""]
    if (shares[run.top_speed > 0] < 1).any():
        panels["yielded fraction"] = [Curve("yielded fraction", "", shares)]
    return panels


def draw_histories(run: Histories, figure: Figure) -> Figure:
    """Draw into an empty figure, and shade the times at which nothing moves."""
    panels = panels_of(run)
    figure.set_size_inches(7, 1.2 + 1.5 * len(panels))
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for ax, (kind, curves) in zip(axes, panels.items(), strict=True):
        _draw_panel(ax, run.times, kind, curves)
        for begin, end in _rests(run):
            ax.axvspan(begin, end, color=RIGID, alpha=0.12, linewidth=0)
        if run.stopped_at is not None and run.top_speed.any():
            ax.axvline(run.stopped_at, color=RIGID, linestyle="--", linewidth=1)
    if run.stopped_at is not None:
        words = f"stopped at t = {run.stopped_at:.4g}" if run.top_speed.any() else "at rest"
        axes[0].set_title(words, loc="right")
    if run.has_surface and run.stopped_at and len(run.times) > 1 and not len(_rests(run)) > 1:
        axes[-1].set_xscale("log")  # a heap comes to rest ever more slowly
    axes[-1].set_xlabel("time")
    figure.align_ylabels()
    return figure


def _draw_panel(ax: Axes, times: Floats, kind: str, curves: list[Curve]) -> None:
    lines = [ax.plot(times, c.values, marker="." if len(times) < 15 else "")[0] for c in curves]
    if curves[0].place:  # a label that starts with _ would be left out, so set the texts afterwards
        legend = ax.legend(lines, ["name"] * len(lines), fontsize="small")
        for text, curve in zip(legend.get_texts(), curves, strict=True):
            text.set(text=curve.place, parse_math=False, usetex=False)
    ax.set_ylabel(kind)
    ax.margins(x=0)
    ax.ticklabel_format(scilimits=(-2, 4), useMathText=True, useOffset=False)
    if kind in ("yielded fraction", "slip fraction"):
        ax.set_ylim(-0.05, 1.05)
    elif kind in ("pressure", "pressure gradient", "force", "torque") and len(times) > 1:
        _leave_out_spikes(ax, times, curves)


def _leave_out_spikes(ax: Axes, times: Floats, curves: list[Curve]) -> None:
    """A sudden start takes an unbounded force, beside which the rest would be a flat line."""
    values = np.nan_to_num([curve.values for curve in curves])
    shares, weights = (_SPIKE_SHARE, 1 - _SPIKE_SHARE), np.gradient(times)
    usual = np.quantile(values, shares, axis=1, weights=weights, method="inverted_cdf")
    low, high = min(usual.min(), 0), max(usual.max(), 0)
    reach = high - low
    if reach and np.ptp(values) > 3 * reach:
        low, high = max(values.min(), low - reach / 2), min(values.max(), high + reach / 2)
        ax.set_ylim(low - 0.05 * reach, high + 0.05 * reach)
        ax.set_title(f"peaks of up to {np.abs(values).max():.2g} are cut off", loc="left", size=8)


def _rests(run: Histories) -> list[tuple[float, float]]:
    """The stretches of time in which nothing moves."""
    changes = np.diff(np.concatenate([[0], run.top_speed == 0, [0]]))
    begins, ends = run.times[changes[:-1] == 1], run.times[changes[1:] == -1]
    if run.stopped_at is not None and len(begins):
        begins[-1] = max(run.stopped_at, run.times[0])
    return list(zip(begins.tolist(), ends.tolist(), strict=True))
