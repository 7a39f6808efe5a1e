"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._applications.fits import Fit, MinimaxFit
from .._applications.moments import MomentBounds
from .._backend import backend_of
from .._interface.arrays import read
from .._interface.types import Progress


def _host(value: Any) -> np.ndarray:
    array = read("the data to plot", value)
    return backend_of(array).to_host(array)


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("plots need matplotlib: install this package with its 'plot' extra") from error
    return plt.subplots(figsize=(7, 3.8), layout="constrained")[1]


def plot_fit_error(t: Any, X: Any, y: Any, fit: MinimaxFit | Fit, *, ax: Any = None) -> Any:
    """The error `y - X @ fit.coef` against t; for a minimax fit, with its band and extremal points."""
    ax, t = _axes(ax), _host(t)
    errors, order = _host(y) - _host(fit.coef) @ _host(X).T, np.argsort(t)
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.plot(t[order], errors.T[order], linewidth=1.2, label="error")
    if isinstance(fit, MinimaxFit):
        dual, size = _host(fit.result.x).reshape(2, -1).sum(axis=0), float(fit.error)
        extremal = dual > 1e-3 * dual.max()
        ax.plot(t[extremal], errors[extremal], "o", color="C3", markersize=4, label="extremal points")
        ax.hlines(
            [-size, size], t.min(), t.max(), colors="0.5", linestyles="dashed", linewidth=0.8, label=f"±{size:.4g}"
        )
        ax.margins(y=0.25)
        ax.legend(loc="upper center", ncols=3, frameon=False)
    ax.set(xlabel="t", ylabel="y − fit")
    return ax


def plot_moment_bound(
    t: Any, values: Any, features: Any, bounds: MomentBounds, side: str = "upper", *, ax: Any = None
) -> Any:
    """The function whose mean is bounded, the certificate that touches it, and the extremal law."""
    if side not in ("lower", "upper"):
        raise ValueError(f"side must be 'lower' or 'upper'; got {side!r}")
    ax, t, values = _axes(ax), _host(t), _host(values)
    weights, y = (_host(getattr(bounds, f"{side}_{part}")) for part in ("weights", "certificate"))
    order, support, span = np.argsort(t), weights > 1e-4 * weights.max(), np.ptp(values) or 1.0
    mass = ax.twinx()
    handles = [
        *ax.plot(t[order], values[order], color="black", linewidth=1.2, label="values"),
        *ax.plot(t[order], (y[0] + y[1:] @ np.atleast_2d(_host(features)))[order], linewidth=1.2, label="certificate"),
        mass.vlines(
            t[support], 0, weights[support], colors="C3", linewidth=2, alpha=0.6, label="extremal distribution"
        ),
    ]
    mass.set(ylabel="probability", ylim=(0, 1.4 * weights.max()))
    title = f"{side} bound {float(getattr(bounds, side)):.6g}"
    ax.set(xlabel="t", ylabel="value", title=title, ylim=(values.min() - 0.4 * span, values.max() + 0.6 * span))
    mass.legend(handles=handles, loc="upper center", ncols=3, framealpha=0.9)
    return ax


def plot_convergence(history: Sequence[Progress], *, ax: Any = None) -> Any:
    """The errors at each step, from a list filled by `callback=history.append`."""
    ax = _axes(ax)
    for field in ("primal_residual", "dual_residual", "gap"):
        errors = [max(getattr(progress, field), 1e-17) for progress in history]
        ax.semilogy([progress.nit for progress in history], errors, linewidth=1.2, label=field.replace("_", " "))
    ax.set(xlabel="step", ylabel="relative error")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax
