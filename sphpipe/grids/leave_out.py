"""How well a grid's nodes predict each other, which tells the error between them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.grids.lattice import Lattice
from sphpipe.kernels.local import HALO

_NODES = 4096
# The root mean square of the error over a cell, as a share of that at its middle.
_OVER_A_CELL = 0.7
# With the wrong sign, the rows beyond a pole predict at least so many times as badly.
_SMOOTHER = 3.0


def lagrange_weights(nodes: FloatArray, at: FloatArray) -> FloatArray:
    """The weights of the polynomial through `nodes`, of shape (tap, point), at each point."""
    weights = np.ones(nodes.shape)
    for j, k in np.argwhere(~np.eye(len(nodes), dtype=bool)):
        weights[j] *= (at - nodes[k]) / (nodes[j] - nodes[k])
    return weights


def root_mean_square(values: FloatArray) -> float:
    """The root mean square, also of values whose squares would overflow."""
    scale = float(np.abs(values).max()) or 1.0
    return scale * float(np.sqrt(np.mean((values / scale) ** 2)))


def _neighbours(taps: int) -> IntArray:
    """The nearest nodes to either side of one that is left out."""
    return np.array([(k // 2 + 1) * (-1) ** k for k in range(taps)])


@dataclass(frozen=True)
class LeaveOut:
    """Root mean squares of the error at left-out nodes, by window, axis and trial.

    The trials are: from every other node; from the nearest nodes; and from those at twice their
    distances. The first is the error midway between nodes at twice the spacing, and the other two
    show how the error falls with the spacing. A trial that found no whole window is NaN.
    """

    taps: tuple[int, ...]
    errors: FloatArray
    layers: int = 1

    @classmethod
    def of(cls, values: FloatArray, axes: Sequence[FloatArray], taps: Sequence[int]) -> LeaveOut:
        """From one layer, which may have NaNs, and the coordinates of its rows and columns."""
        squares, rng = np.full((len(taps), 2, 3), np.nan), np.random.default_rng(0)
        chosen = np.arange(values.size)
        if values.size > _NODES:
            chosen = rng.integers(values.size, size=_NODES)
        if np.isnan(values.flat[chosen]).mean() > 0.75:
            chosen = np.flatnonzero(~np.isnan(values))
            chosen = rng.choice(chosen, _NODES) if len(chosen) > _NODES else chosen
        index = np.unravel_index(chosen, values.shape)
        scale = float(np.fmax.reduce(np.abs(values[index]), initial=0.0)) or 1.0
        for axis, nodes in enumerate(axes):
            lines, along, across = np.moveaxis(values, axis, 0), index[axis], index[1 - axis]
            errors = np.array(
                [
                    [
                        _errors(lines, nodes, along, across, offsets) / scale
                        for offsets in (2 * near - np.sign(near), near, 2 * near)
                    ]
                    for near in map(_neighbours, taps)
                ]
            )
            # All windows are judged at the same nodes, if there are any where they all fit.
            tried = ~np.isnan(errors)
            shared = (tried | ~tried.any(axis=2, keepdims=True)).all(axis=(0, 1))
            used = tried & shared if shared.any() else tried
            with np.errstate(invalid="ignore"):
                squares[:, axis] = np.sum(errors**2, axis=2, where=used) / used.sum(axis=2)
        return cls(tuple(taps), np.sqrt(squares) * scale)

    def __or__(self, other: LeaveOut) -> LeaveOut:
        """The root mean square over both sets of layers."""
        count = self.layers + other.layers
        own, new = (x.errors * math.sqrt(x.layers / count) for x in (self, other))
        both = np.where(np.isnan(own + new), np.fmax(self.errors, other.errors), np.hypot(own, new))
        return LeaveOut(self.taps, both, count)

    def best(self) -> int:
        """The taps of the window that predicts best. Of equals, or without a trial, two."""
        errors, linear = self.errors[:, :, 0], self.taps.index(2)
        # A window is compared with two taps along the axes where those had a trial.
        errors = np.hypot.reduce(errors[:, ~np.isnan(errors[linear])], axis=1, initial=0.0)
        best = int(np.nanargmin(errors))
        return self.taps[best] if errors[best] < 0.99 * errors[linear] else 2

    def estimate(self, taps: int) -> float | None:
        """The root-mean-square error between the nodes; None for a grid too small to tell."""
        errors = [self._along(axis, taps) for axis in range(2)]
        return None if np.isnan(errors).all() else _OVER_A_CELL * math.hypot(*np.nan_to_num(errors))

    def _along(self, axis: int, taps: int) -> float:
        """The error midway between nodes, by the widest window up to `taps` that had a trial."""
        widths = np.array(self.taps)
        coarse, near, far = self.errors[:, axis].T
        with np.errstate(all="ignore"):
            falls = np.clip(near / far, 2.0**-widths, 1)
        # On a short axis, the fall of two taps stands in: it shows how smooth the field is.
        like_linear = np.nan_to_num(falls[self.taps.index(2)] ** (widths / 2), nan=0.5)
        errors = coarse * np.where(np.isnan(falls), like_linear, falls)
        tried = np.flatnonzero((widths <= taps) & ~np.isnan(errors))
        return float(errors[tried[widths[tried].argmax()]]) if len(tried) else math.nan


def _errors(
    lines: FloatArray, nodes: FloatArray, along: IntArray, across: IntArray, offsets: IntArray
) -> FloatArray:
    """The error at each of some nodes, from those at these offsets; NaN where any is missing."""
    errors = np.full(len(along), np.nan)
    inside = (along + offsets.min() >= 0) & (along + offsets.max() < len(nodes))
    own, used = along[inside], np.add.outer(offsets, along[inside])
    predicted = lagrange_weights(nodes[used], nodes[own]) * lines[used, across[inside]]
    errors[inside] = predicted.sum(axis=0) - lines[own, across[inside]]
    return errors


def changes_sign_locally(extended: FloatArray, grid: Lattice) -> bool | None:
    """Whether a layer plainly changes sign across the poles; None if it does not show.

    `extended` goes on over the poles as a scalar. With the wrong sign it has a jump or a kink
    there, and the last row is badly predicted from its neighbours.
    """
    nodes, offsets, misses = grid.lat.array, _neighbours(2 * HALO), np.zeros(2)
    for closed, row in zip(grid.lat.closed, (HALO, len(nodes) - HALO - 1), strict=True):
        if closed:
            used = row + offsets
            weights = lagrange_weights(nodes[used, None], nodes[row, None])
            beyond = ((used < HALO) | (used >= len(nodes) - HALO))[:, None]
            for k, sign in enumerate((1, -1)):
                predicted = (np.where(beyond, sign, 1) * weights * extended[used]).sum(axis=0)
                misses[k] += np.nansum(np.abs(predicted - extended[row]))
    scalar, component = misses
    # A field of one sign, such as rain, must never get the other from across a pole.
    if scalar > _SMOOTHER * component and (extended < 0).any() and (extended > 0).any():
        return True
    return False if component > _SMOOTHER * scalar else None
