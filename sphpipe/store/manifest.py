"""Everything about a field but its values: its terms, its formula and its error bound."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sphpipe.arrays import ComplexArray
from sphpipe.grids.geometry import Region
from sphpipe.grids.lattice import Lattice
from sphpipe.kernels.local import LocalKernel
from sphpipe.kernels.window import Kernel
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.timing.bases import TimeBasis
from sphpipe.store.description import Description
from sphpipe.store.tiled_array import TiledArray


@dataclass(frozen=True)
class Accuracy:
    """The parts of a term's error bound that do not depend on the kernel, in the term's units.

    Attributes
    ----------
    peak
        The largest absolute value on the stored grid.
    node_error, source_error, pole_error
        As in `SampledGrid`.
    outer_peak
        A bound on the values over the whole sphere, if only a region is stored.
    layer_peaks
        The peak of each layer, for a term that goes through a `Formula`; with a stack at each
        node, of each of its values.
    step_error
        Bound on the rounding of the stored values to integers, which follows any prefilter.
    roughness
        By axis, bounds on the grid's differences of each of `fitted.ORDERS`, if they were measured.
    """

    peak: float
    node_error: float
    source_error: float
    pole_error: float
    outer_peak: float = 0.0
    layer_peaks: Sequence[float] = ()
    step_error: float = 0.0
    roughness: Sequence[Sequence[float]] = ()

    @property
    def whole_peak(self) -> float:
        return max(self.peak, self.outer_peak)

    def bound(self, kernel: Kernel) -> float:
        """Bound on ``abs(value − truth)``, anywhere, with this kernel."""
        of_sum = kernel.error * (self.whole_peak + self.node_error)
        of_steps = kernel.own_norm * self.step_error if self.step_error else 0.0
        return of_sum + kernel.norm * self.node_error + of_steps + self.source_error


@dataclass(frozen=True, eq=False)
class Term:
    """A tiled array, times basis functions of height and of time.

    Without a `Formula` the basis functions are 1, and the array's layers are the field's. With
    one, the layers are by set of the time basis, derivative, and Chebyshev polynomial in height.

    Attributes
    ----------
    description, eps, tolerance
        Of the array on its own.
    name
        Its folder within the store; empty for the store's top.
    heights
        The lowest and highest height, in metres, at which it is added.
    timed
        Whether it has layers for each set of the time basis. If not, it is the same at all times.
    checksum
        The crc32c of the list of its chunks' checksums, once it is in a store.
    first_polynomial
        The degree of its first Chebyshev polynomial. Another term of its shell has those before.
    """

    description: Description
    array: TiledArray
    accuracy: Accuracy
    eps: float | None
    tolerance: float | None
    name: str = ""
    heights: tuple[float, float] = (0.0, 0.0)
    timed: bool = False
    checksum: int = 0
    first_polynomial: int = 0


@dataclass(frozen=True, eq=False)
class Formula:
    """How the sums of the terms, which are derivatives of a potential, become a quantity.

    Attributes
    ----------
    gains
        The factor in each derivative, as the terms and `low_degrees` hold it.
    low_degrees
        Solid series for the sphere of `radius`, summed directly at each point. Of shape
        ((1 + sets) × derivatives, orders, degrees), with the static set first.
    radial
        Whether the terms go by the latitude of a point's foot and by its radial height, as in
        `RadialShell`, and not by its own.
    """

    quantity: str
    ellipsoid: Ellipsoid
    radius: float
    heights: tuple[float, float]
    time_basis: TimeBasis | None
    region: Region | None
    gains: tuple[float, ...]
    offset: float
    low_degrees: ComplexArray
    radial: bool = False


@dataclass(frozen=True, eq=False)
class Manifest:
    """A field as a sum of terms, and the formula, if any, that turns the sums into its values.

    `peak` is at most the field's largest absolute value. One of `eps` and `tolerance` was asked
    for, and `error_bound` was reached, in the field's units.
    """

    description: Description
    terms: tuple[Term, ...]
    formula: Formula | None
    eps: float | None
    tolerance: float | None
    peak: float
    error_bound: float

    @classmethod
    def promising(cls, description: Description, formula: Formula | None, bound: float) -> Manifest:
        """The manifest of a field that has no stored terms."""
        return cls(description, (), formula, None, None, 0.0, bound)

    @classmethod
    def of_term(cls, term: Term) -> Manifest:
        """The manifest of a field that is this one term, with no formula."""
        term = replace(term, name="", heights=(0.0, 0.0), timed=False, first_polynomial=0)
        peak, bound = term.accuracy.peak, term.accuracy.bound(term.array.kernel)
        return cls(term.description, (term,), None, term.eps, term.tolerance, peak, bound)

    @property
    def is_nested(self) -> bool:
        """Whether the terms are grids of which the first that covers a point gives its value."""
        return self.formula is None and len(self.terms) > 1

    @property
    def is_plain(self) -> bool:
        """Whether the field is one term, whose array is at the top of its store."""
        return self.formula is None and not self.is_nested

    @property
    def is_local(self) -> bool:
        """Whether the field is the interpolant of a local method."""
        return any(isinstance(term.array.kernel, LocalKernel) for term in self.terms)

    @property
    def lattices(self) -> list[Lattice]:
        """The grid of each term of a local method, the finest first."""
        grids = (term.array.tiling.grid for term in self.terms)
        return [grid for grid in grids if isinstance(grid, Lattice)]

    @property
    def format(self) -> int:
        """The oldest store format that can hold the field."""
        newer = (x.array.step or x.array.node_shape or x.accuracy.roughness for x in self.terms)
        return 2 if self.is_local or any(newer) or (self.formula and self.formula.radial) else 1

    @property
    def region(self) -> Region | None:
        """The region that has values; None for the whole sphere."""
        if self.formula:
            return self.formula.region
        return next((term.array.region for term in self.terms), None)

    @property
    def regional_grid(self) -> Lattice | None:
        """The grid of a local method, if it is not global; of nested ones, the coarsest."""
        grid = self.terms[-1].array.tiling.grid if self.terms else None
        return grid if isinstance(grid, Lattice) and not grid.is_global else None

    @property
    def heights(self) -> tuple[float, float]:
        """The lowest and highest height with values, in metres."""
        return self.formula.heights if self.formula else (0.0, 0.0)
