"""`Budget`: the error that is left for the tiles of a potential, once its size is probed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.grids.geometry import Grid
from sphpipe.models.ellipsoid import Place
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.radial_shell import RadialShell
from sphpipe.models.series import Series
from sphpipe.sources.options import Options
from sphpipe.sources.potential.shell_plan import ShellSampler, probe_rows
from sphpipe.sources.potential.split import FINISH, Split
from sphpipe.store.manifest import Formula

_PROBED_COLUMNS = 1024
# A build probes many rings. Sixteen in each hemisphere cost as little as one.
_PROBED_RINGS, _FEW_RINGS = 97, 30


@dataclass(frozen=True, eq=False)
class Budget:
    """The error that is allowed in a quantity, and the share of it that the tiles may take.

    Attributes
    ----------
    peak
        A lower bound on the quantity's largest absolute value, at the height that was probed.
    rounding
        The error of a derivative, times its gain, that is there without any tiles.
    """

    split: Split
    options: Options
    peak: float
    rounding: float

    @classmethod
    def at(cls, split: Split, options: Options, height: float) -> Budget:
        """The budget in which `eps` is relative to the quantity at this height, in metres."""
        rings, peak = _FEW_RINGS if options.a_priori else _PROBED_RINGS, 0.0
        if not (options.a_priori and options.tolerance):
            instants = split.potential.instants()
            peak = max(_probe(split.formula, x, height, rings, True) for x in instants)
        rounding = split.most_rounding if options.a_priori else split.rounding + FINISH * peak
        return cls(split, options, peak, rounding)

    @property
    def allowed(self) -> float:
        """The error that is promised, in the quantity's units."""
        return self.options.allowed_error(self.peak)

    @property
    def spare(self) -> float:
        """The error allowed in the tiles of each derivative, once rounding is taken off."""
        if not self.options.a_priori:
            return 0.999 * self.allowed / self.split.spread - self.rounding
        if (whole := self.allowed / self.split.spread) <= self.rounding:
            return 0.0
        # Steps keep cached tiles of use where the formula's share differs a little between runs.
        left = 1 - self.rounding / whole
        return whole * (0.95 if left > 0.95 else 2.0 ** math.floor(math.log2(left)))

    def aim(self) -> float:
        """The error for a build's tiles. It goes by their own size, and not the smooth part's."""
        formula, low = self.split.formula, self.split.formula.heights[0]
        sizes = (
            part.factors[0] * _probe(formula, part.series[0], low, _PROBED_RINGS, False)
            for part in self.split.parts
        )
        own = 0.0 if self.options.tolerance else max(sizes, default=0.0)
        aim = self.options.relative_error * own if own else np.inf
        return max(min(aim, self.spare), self.rounding / 100 if self.spare <= 0 else 0.0)

    def error_with(self, of_tiles: float) -> float:
        """The quantity's error bound, if the tiles of each derivative are off by this much."""
        return float(self.split.spread * (of_tiles + self.rounding))


def _probe(formula: Formula, series: Series, low: float, rings: int, finished: bool) -> float:
    """The largest value on some rings at a height: of the quantity, or of a derivative."""
    if not series.alm.any():
        return 0.0
    axes = QUANTITIES[formula.quantity].derivatives
    grid = Grid.for_band((series.degree + max(map(len, axes)) + 1,) * 2, 2)
    held = formula.region.crop(grid) if formula.region else grid
    rows = held.lat.start + probe_rows(held, rings)
    columns = held.lon.nodes()[:: -(-held.lon.count // _PROBED_COLUMNS)]
    shell = RadialShell.level(formula.ellipsoid, formula.radius, low)
    sampler = ShellSampler((series,), [1.0], axes, formula.gains, shell, grid)
    with np.errstate(all="ignore"):
        sampled = list(sampler.sample(sampler.batches()[0], rows))
        values: FloatArray = np.take(sampled, columns, axis=2, mode="wrap").reshape(
            len(sampled), -1
        )
        if finished:
            lat, lon = np.meshgrid(grid.lat.degrees(rows), grid.lon.degrees(columns), indexing="ij")
            place, finish = (
                Place.of(lat.ravel(), lon.ravel(), low),
                QUANTITIES[formula.quantity].finish,
            )
            plain = values / np.array(formula.gains)[:, None]
            values = np.array(finish(plain, place, formula.ellipsoid)) + formula.offset
    if not np.abs(values).max() < 1e100:
        raise InputError(f"The series diverges at {low:g} m. Raise the lowest height.")
    return 0.95 * float(np.abs(values).max())
