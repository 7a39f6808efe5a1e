"""Search a box in one to three dimensions for where a function is lowest.

The search runs on the host, on points of the unit box. Only the caller's functions run in the caller's library.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._backend import Array, backend_of
from .._interface import checks
from .._interface.arrays import Place, read

_SCAN_POINTS = {1: 4097, 2: 129, 3: 33}  # Along each axis.
_MOST_SEARCHES, _ZOOMS = 200, 40
MOST_REFINEMENTS = 40


def lattice(axis: np.ndarray, dimension: int) -> np.ndarray:
    return np.stack(np.meshgrid(*dimension * [axis], indexing="ij"), axis=-1).reshape(-1, dimension)


def on_host(name: str, array: Array) -> np.ndarray:
    backend = backend_of(array)
    if backend.is_tracked(array):
        raise TypeError(
            f"{name} carries a derivative or is traced, but a search over a box has no derivative; use a grid"
        )
    return backend.to_host(array).astype(float)


def domain_ends(domain: Any) -> dict[str, Any]:
    if not hasattr(domain, "__len__") or len(domain) != 2:
        raise ValueError(f"domain must be a pair (low, high); got {domain!r}")
    return {"domain[0]": domain[0], "domain[1]": domain[1]}


class Box:
    def __init__(self, low: Array, high: Array, place: Place) -> None:
        self.place, (self.low, self.high) = place, (on_host("domain", end) for end in (low, high))
        low, high = self.low, self.high
        if (
            low.shape != high.shape
            or low.ndim > 1
            or not 1 <= low.size <= 3
            or not np.all(np.isfinite(high - low) & (low <= high))
        ):
            raise ValueError(f"domain must be a finite box (low, high) in 1 to 3 dimensions; got ({low}, {high})")
        self.dimension, self.side = low.size, _SCAN_POINTS[low.size]
        self.spacing, self.scan = 1 / (self.side - 1), lattice(np.linspace(0, 1, self.side), low.size)

    def located(self, points: np.ndarray) -> Array:
        """Points of the unit box, as the caller's functions take them."""
        points = points if self.low.ndim else points[:, 0]
        return self.place.convert(
            np.where(points == 1, self.high, np.minimum(self.low + (self.high - self.low) * points, self.high))
        )

    def evaluate(
        self, name: str, function: Callable[[Array], Array], points: np.ndarray, rows: int | None = None
    ) -> np.ndarray:
        t, shape = self.located(points), (len(points),) if rows is None else (rows, len(points))
        value = on_host(name, self.place.convert(read(name, function(t))))
        if value.ndim and value.shape != shape:
            raise ValueError(f"{name} must have shape {shape} for t of shape {tuple(t.shape)}; got shape {value.shape}")
        checks.require_finite(name, value)
        return np.broadcast_to(value, shape)

    def lowest(
        self, function: Callable[[np.ndarray], np.ndarray], scanned: np.ndarray, starts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Local minima and their values, from the valleys of the scan and from `starts`."""
        points = np.concatenate([self.scan[self._valleys(scanned)], starts])
        stencil, each = lattice(np.array([0, -0.5, 0.5, -1, 1]), self.dimension), np.arange(len(points))
        radius = np.full(len(points), self.spacing)
        # A pattern search needs no derivative, so it finds kinks and jumps. Its stencil halves unless its rim wins.
        for _ in range(_ZOOMS):
            trials = np.clip(points[:, None] + radius[:, None, None] * stencil, 0, 1)
            values = function(trials.reshape(-1, self.dimension)).reshape(len(points), -1)
            best = values.argmin(axis=1)
            points, radius = trials[each, best], np.where(np.abs(stencil[best]).max(axis=1) == 1, radius, radius / 2)
        return points, values.min(axis=1)

    def _valleys(self, values: np.ndarray) -> np.ndarray:
        """The lowest of the scan points that no neighbour along an axis undercuts."""
        cube = values.reshape(self.dimension * (self.side,))
        padded, lowest = np.pad(cube, 1, constant_values=np.inf), np.ones(cube.shape, bool)
        for axis, shift in itertools.product(range(self.dimension), (-1, 1)):
            lowest &= cube <= np.roll(padded, shift, axis)[self.dimension * (slice(1, -1),)]
        found = np.flatnonzero(lowest)
        return found[np.argsort(values[found])[:_MOST_SEARCHES]]

    def around(self, centres: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The centres, with rings that spare the rounds which would halve the distance to a point of contact."""
        centres = np.unique(centres, axis=0)
        gaps = np.array([np.abs(known - centre).max(axis=1).min() for centre in centres])
        rings = np.concatenate([size * lattice(np.array([-1.0, 0, 1]), self.dimension) for size in (0.5, 0.1)])
        return np.unique(
            np.clip(centres[:, None] + gaps[:, None, None] * rings, 0, 1).reshape(-1, self.dimension), axis=0
        )

    def neighbourhoods(self, points: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        """Groups of points that may share the weight of one point of contact, the heaviest first."""
        left, groups = np.flatnonzero(weights > 0), []
        while left.size:
            near = np.abs(points[left] - points[left[weights[left].argmax()]]).max(axis=1) < max(self.spacing, 2e-3)
            groups.append(left[near])
            left = left[~near]
        return groups
