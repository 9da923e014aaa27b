"""The error that is left for the tiles of a potential, once its size is probed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.grids.geometry import Grid
from sphpipe.grids.region import Region
from sphpipe.models.ellipsoid import Place
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.radial_shell import RadialShell
from sphpipe.models.series import Series
from sphpipe.sources.options import Options
from sphpipe.sources.potential.parts import Part
from sphpipe.sources.potential.potential import Potential
from sphpipe.sources.potential.split import FINISH, Split
from sphpipe.sources.shells import ShellSampler, probe_rows
from sphpipe.store.description import Description
from sphpipe.store.manifest import Formula

_PROBED_RINGS, _PROBED_COLUMNS = 97, 1024


@dataclass(frozen=True, eq=False)
class Budget:
    """The series that a quantity's tiles must hold, and the error that is allowed in them.

    Attributes
    ----------
    parts
        The series to tile.
    peak, allowed
        A lower bound on the quantity's largest value, and the error that the build promises.
    rounding
        The error of a derivative, times its gain, that is there without any tiles.
    target
        The error to aim for in the tiles. It goes by their own size, not the smooth part's.
    """

    description: Description
    formula: Formula
    parts: Sequence[Part]
    peak: float
    allowed: float
    rounding: float
    target: float = 0.0

    @classmethod
    def of(cls, potential: Potential, options: Options) -> Budget:
        """Put the low degrees into the formula, and find the error that is left for the rest."""
        split = Split.of(potential, options)
        budget = cls(split.description, split.formula, Part.all_of(split), 0.0, 0.0, 0.0)
        peak = max(budget._probe(x, True) for x in potential.instants())
        rounding = split.rounding + FINISH * peak
        budget = replace(budget, peak=peak, allowed=options.allowed_error(peak), rounding=rounding)

        sizes = (x.factors[0] * budget._probe(x.series[0], False) for x in budget.parts)
        own = 0.0 if options.tolerance else max(sizes, default=0.0)
        aim = options.relative_error * own if own else np.inf
        least = rounding / 100 if budget.spare <= 0 else 0.0
        return replace(budget, target=max(min(aim, budget.spare), least))

    @property
    def spare(self) -> float:
        """The error allowed in the tiles of each derivative, once rounding is taken off."""
        return 0.999 * self.allowed / QUANTITIES[self.formula.quantity].spread - self.rounding

    def error_with(self, of_tiles: float) -> float:
        """The quantity's error bound, if the tiles of each derivative are off by this much."""
        return float(QUANTITIES[self.formula.quantity].spread * (of_tiles + self.rounding))

    def _probe(self, series: Series, finished: bool) -> float:
        """The largest value on some of the lowest rings: of the quantity, or of a derivative."""
        if not series.alm.any():
            return 0.0
        formula, low = self.formula, self.formula.heights[0]
        axes = QUANTITIES[formula.quantity].derivatives
        grid = Grid.for_band((series.degree + max(map(len, axes)) + 1,) * 2, 2)
        rows, columns = _probed_nodes(grid, formula.region)
        shell = RadialShell.level(formula.ellipsoid, formula.radius, low)
        sampler = ShellSampler((series,), [1.0], axes, formula.gains, shell, grid)
        with np.errstate(all="ignore"):
            rings = list(sampler.sample(sampler.batches()[0], rows))
            values: FloatArray = np.take(rings, columns, axis=2, mode="wrap").reshape(
                len(rings), -1
            )
            if finished:
                lat, lon = np.meshgrid(
                    grid.lat.degrees(rows), grid.lon.degrees(columns), indexing="ij"
                )
                place, finish = (
                    Place.of(lat.ravel(), lon.ravel(), low),
                    QUANTITIES[formula.quantity].finish,
                )
                plain = values / np.array(formula.gains)[:, None]
                values = np.array(finish(plain, place, formula.ellipsoid)) + formula.offset
        if not np.abs(values).max() < 1e100:
            raise InputError(f"The series diverges at {low:g} m. Raise the lowest height.")
        return 0.95 * float(np.abs(values).max())


def _probed_nodes(grid: Grid, region: Region | None) -> tuple[np.ndarray, np.ndarray]:
    held = region.crop(grid) if region else grid
    rows = held.lat.start + probe_rows(held, _PROBED_RINGS)
    return rows, held.lon.nodes()[:: -(-held.lon.count // _PROBED_COLUMNS)]
