"""Evaluates a field straight from a cubature grid: Ivanov and Petrushev (2015), §3.7."""

from __future__ import annotations

import copy
import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, PointError, warn
from sphpipe.methods.spherical_needlets.cubature import Cubature
from sphpipe.methods.spherical_needlets.kernel import NeedletKernel, check_count, check_eps
from sphpipe.methods.spherical_needlets.local_sum import RUN, cell_order, in_groups, local_sums

_CAP_LATITUDE = 45.0
# Seen from a pole, a whole ring may lie just beyond δ, and weigh over twice the integral that
# stands for it in eq. 3.10.
_MARGIN = 3


class SphericalNeedlets:
    """Evaluates a spherical polynomial anywhere, from its values on a cubature grid.

    This is the truncated operator Φ_{N,δ} of Ivanov and Petrushev (2015), eq. 2.30. For a
    polynomial of the stated degree, the error is at most about `eps` times the largest value (eq.
    3.11). That is an estimate, as eq. 3.10 takes an integral for a sum. Close to a pole, without
    `with_caps`, it can be passed by a small factor.

    Parameters
    ----------
    values : array_like
        Of shape ``(..., *cubature.shape)``, in any units. They are copied.
    cubature : Cubature
        The grid.
    degree : int
        N: polynomials up to this degree are reproduced.
    eps : float
        The error relative to the largest value, from 1e-11 to 1e-3.
    tau : float, optional
        By default the largest that the cubature allows (eq. 2.34), which gives the shortest sum.
        A larger one serves an undersampled grid (§4.2): the sum is shorter still, and degrees
        from `exact_degree` + 1 are aliased.
    """

    def __init__(
        self,
        values: ArrayLike,
        cubature: Cubature,
        degree: int,
        *,
        eps: float = 1e-7,
        tau: float | None = None,
    ) -> None:
        check_count("degree", degree)
        check_eps(eps, 1e-11)
        if tau is None:
            if cubature.order <= 2 * degree:
                raise InputError(
                    f"degree={degree} needs a cubature that is exact to degree {2 * degree}, and "
                    f"this one reaches {cubature.order - 1}. Use a finer grid, or give tau to "
                    "accept aliasing."
                )
            tau = cubature.order / degree - 2
        self.cubature, self.kernel = cubature, NeedletKernel(degree, tau, eps / _MARGIN)
        if self.kernel.top_degree >= cubature.order:
            raise InputError(
                f"degree={degree} and tau={tau:g} give a kernel of degree {self.kernel.top_degree}"
                f", and the cubature is exact only to {cubature.order - 1}. Lower one of them."
            )
        if self.exact_degree < degree:
            warn(
                f"The grid is undersampled for tau={tau:g}: eps holds up to degree "
                f"{self.exact_degree}, and higher ones are aliased in proportion to their size."
            )
        array = _real(values, "values")
        if array.shape[-2:] != cubature.shape:
            raise InputError(
                f"values has the shape {array.shape}, and must end in the cubature's rows and "
                f"columns, {cubature.shape}."
            )
        self._leading = array.shape[:-2]
        self._grid = np.zeros(array.size + RUN)
        self._nodes(self._grid)[...] = _finite(array, "values")
        self._turned: FloatArray | None = None

    def __dask_tokenize__(self) -> str:
        digest = hashlib.sha256(repr((self.cubature, self.kernel, self._leading)).encode())
        for grid in (self._grid, self._turned):
            digest.update(b"" if grid is None else grid.data)
        return digest.hexdigest()

    @property
    def exact_degree(self) -> int:
        """The degree up to which polynomials are reproduced: N, unless undersampled."""
        return min(self.kernel.degree, self.cubature.order - 1 - self.kernel.top_degree)

    def with_caps(self, sample: Callable[..., ArrayLike]) -> SphericalNeedlets:
        """A copy that serves latitudes beyond ±45° from the grid turned by 90° (§3.5).

        No sum then has more than about √2 times the terms of one at the equator.

        Parameters
        ----------
        sample : callable
            ``sample(lat=, lon=)`` gives the field at the turned nodes that the caps need, in
            degrees, with leading dimensions first. Its errors pass into the result.
        """
        lat, lon = _turn(self.cubature.lat[:, None], self.cubature.lon, -1)
        needed = np.abs(lat) >= _CAP_LATITUDE - math.degrees(self.kernel.radius) - 1e-6
        values = _real(sample(lat=lat[needed], lon=lon[needed]), "sample")
        if values.shape != (shape := (*self._leading, int(needed.sum()))):
            raise InputError(f"sample gave the shape {values.shape}. It must give {shape}.")
        capped = copy.copy(self)
        capped._turned = np.zeros(len(self._grid))
        self._nodes(capped._turned)[..., needed] = _finite(values, "sample")
        return capped

    def evaluate(self, *, lat: Any, lon: Any) -> Any:
        """The field at points, in the units of the values (eq. 2.30).

        Parameters
        ----------
        lat, lon : float, NumPy array or Dask array
            Degrees north and east. They broadcast. Any longitude will do, and NaN gives NaN.

        Returns
        -------
        float or array
            Lazy if the points are, with the same bits. Leading dimensions come first.
        """
        if not any(
            hasattr(each, "__dask_graph__") and hasattr(each, "blocks") for each in (lat, lon)
        ):
            return self._at(lat, lon)[()]
        # NumPy hands both calls to the lazy array's own library, which aligns the blocks.
        pairs = np.stack(np.broadcast_arrays(lat, lon))
        blocks: Any = pairs
        blocks, extra = blocks.rechunk({0: 2}), len(self._leading)
        # Layers ride on the axis of the pairs.
        layers = blocks.map_blocks(
            self._at_block,
            chunks=((math.prod(self._leading),), *blocks.chunks[1:]),
            meta=np.empty((0,) * blocks.ndim),
        )
        return layers.reshape(self._leading + layers.shape[1:]) if extra else layers[0]

    def residual(self) -> float:
        """The largest ``|f − Φ f|`` at the nodes, in the values' units: §4.3's band-limit test.

        More than `eps` times the largest value shows that the values are not those of a
        polynomial of degree N. The cutoff leaves 1 slowly, so degrees just above N show only
        faintly; a smaller `tau` sharpens the test.
        """
        again = self._at(self.cubature.lat[:, None], self.cubature.lon)
        return float(np.abs(again - self._nodes(self._grid)).max())

    def _nodes(self, grid: FloatArray) -> FloatArray:
        return grid[:-RUN].reshape(self._leading + self.cubature.shape)

    def _at_block(self, pairs: FloatArray) -> FloatArray:
        try:
            return self._at(*pairs).reshape(math.prod(self._leading), *pairs.shape[1:])
        except PointError as error:
            raise InputError(error.without_place()) from None

    def _at(self, lat: ArrayLike, lon: ArrayLike) -> FloatArray:
        north, east = _real(lat, "lat"), _real(lon, "lon")
        try:
            shape = np.broadcast_shapes(north.shape, east.shape)
        except ValueError:
            raise InputError(
                f"lat has the shape {north.shape} and lon {east.shape}. Give shapes that broadcast."
            ) from None
        north, east = (np.broadcast_to(each, shape).ravel() for each in (north, east))
        if (bad := (np.abs(north) > 90) | np.isinf(east)).any():
            at = int(bad.argmax())
            raise PointError(
                at,
                "lat",
                f"latitude {north[at]:g}°, longitude {east[at]:g}° is not on the sphere",
                "Check that lat and lon are not swapped.",
            )
        out = np.full((math.prod(self._leading), len(north)), np.nan)
        plain = ~np.isnan(north + east)
        if self._turned is not None:
            polar = np.flatnonzero(plain & (np.abs(north) > _CAP_LATITUDE))
            self._sum(self._turned, *_turn(north[polar], east[polar], 1), out, polar)
            plain[polar] = False
        rest = np.flatnonzero(plain)
        self._sum(self._grid, north[rest], east[rest], out, rest)
        return out.reshape(self._leading + shape)

    def _sum(
        self, grid: FloatArray, lat: FloatArray, lon: FloatArray, out: FloatArray, slots: Any
    ) -> None:
        cubature, (rows, width) = self.cubature, self.cubature.shape
        angles = np.radians(lat + 90)
        turns = (np.fmod(lon, 360) - math.fmod(cubature.west, 360)) / 360
        columns = (turns - np.floor(turns)) * width
        columns[columns >= width] = 0
        order = cell_order(angles, columns, rows // RUN + 1, width)
        angles, columns, slots = angles[order], columns[order], slots[order]
        table, radius = in_groups(self.kernel.table), self.kernel.radius
        plan = cubature.angles, cubature.weights / width, width, table, radius
        for layer, values in enumerate(out):
            values[slots] = local_sums(grid[layer * rows * width :], *plan, angles, columns)


def _turn(lat: FloatArray, lon: FloatArray, sense: int) -> tuple[FloatArray, FloatArray]:
    """Degrees after the quarter turn of eq. 3.37 about the x-axis; `sense` −1 undoes it."""
    north, east = np.radians(lat), np.radians(np.fmod(lon, 360))
    radius = np.cos(north)
    x, y, z = radius * np.cos(east), -sense * np.sin(north), sense * radius * np.sin(east)
    return np.degrees(np.arctan2(z, np.sqrt(x * x + y * y))), np.degrees(np.arctan2(y, x))


def _real(values: ArrayLike, name: str) -> FloatArray:
    array: Any = np.ma.asarray(values)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} is of type {array.dtype}. Give real numbers.")
    return np.asarray(array.astype(np.float64, copy=False).filled(np.nan))


def _finite(values: FloatArray, name: str) -> FloatArray:
    if not (finite := np.isfinite(values)).all():
        index = tuple(map(int, np.unravel_index(finite.argmin(), values.shape)))
        raise InputError(f"{name} is missing or infinite at {index}. Every node needs a value.")
    return values
