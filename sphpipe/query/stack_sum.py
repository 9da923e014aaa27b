"""`TileSum` for an array whose nodes hold all outputs and Chebyshev terms side by side."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.kernels import grouping
from sphpipe.kernels.stack_sum import sum_stacks, whole_table
from sphpipe.kernels.vector import size_tag
from sphpipe.query.tile_sum import Groups, TileSum


@dataclass(frozen=True, eq=False)
class StackSum(TileSum):
    """Sums an array with the node shape (output, Chebyshev polynomial). Layers are sets in time."""

    first_polynomial: int = 0

    def stacked(
        self,
        lat: FloatArray,
        lon: FloatArray,
        heights: FloatArray,
        layers: range,
        weights: FloatArray | None,
    ) -> FloatArray:
        """The Chebyshev series at `heights` from −1 to 1, of shape (output, point).

        Several layers are added up with `weights`, of shape (layer, point).
        """
        outputs = self.tiles.array.node_shape[0]
        out = np.zeros((outputs, lat.size))
        for groups in self._groups(lat, lon, outputs):
            in_order = np.empty(len(groups.slots))
            in_order[groups.slots] = heights[groups.span]
            for k, layer in enumerate(layers):
                self._sum_layers(groups._replace(heights=in_order), [layer])
                for values, total in zip(groups.values, out[:, groups.span], strict=True):
                    if weights is None:
                        grouping.restore_order(values, groups.slots, total)
                    else:
                        own = np.ascontiguousarray(weights[k : k + 1, groups.span])
                        grouping.blend_in_order(values[None], groups.slots, own, total)
        return out

    def one_point(self, lat: float, lon: float) -> None:
        return None

    @cached_property
    def _kernel_arguments(self) -> tuple[Any, ...]:
        array, lat, lon = self.tiles.array, self.kernel.lat, self.kernel.lon
        windows = whole_table(lat), lat.taps, whole_table(lon), lon.taps
        polynomials = self.first_polynomial, array.node_shape[1]
        return *polynomials, array.step or 1.0, *windows, size_tag(array.dtype.itemsize)

    def _sum_stencils(self, groups: Groups, *stencils: Any) -> None:
        sum_stacks(*stencils, groups.heights, groups.values, *self._kernel_arguments)
