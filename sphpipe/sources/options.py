"""The options that say what to compute from a source. They are checked before any work starts.

``sphpipe --help`` reads this module, so it imports the numerical ones only for the checks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from sphpipe.errors import InputError
from sphpipe.options import ACCURACY, COMPUTING, GEOID, GRIDS, RUNNING, UNSTATED, option

if TYPE_CHECKING:
    import numpy as np

    from sphpipe.grids.geometry import Region
    from sphpipe.kernels.design import Family

DEFAULT_EPS = 1e-7
MOST_OVERSAMPLING = 8.0
COMMON_OPTIONS = ("quantity", "heights", "variable", "eps", "region")
OF_A_STORE = ("region", "compact", "kernel", "oversampling")
"""The options that shape the tiles, and change no value beyond its error."""
_LAST_YEAR = 3000
_SEVERAL = {"variable": "NetCDF, GRIB or Zarr", "quantity": "a model"}


@dataclass(frozen=True, repr=False)
class Options:
    """The options of `build` and `evaluate`, and of their commands."""

    quantity: str | None = option(
        COMPUTING,
        "What to compute from a model, such as geoid, gravity or series. eval takes several.",
        """``"series"`` is the plain sum of its coefficients, and the default for a model with no
        physical kind; a magnetic one gives ``"magnetic"``. A gravity model gives ``"potential"``,
        ``"gravitation"``, ``"gravity"``, ``"height_anomaly"``, ``"geoid"``,
        ``"gravity_disturbance"``, ``"gravity_anomaly"``, ``"normal_gravity"``, ``"deflection"``,
        ``"gradient"`` or ``"water_height"``.""",
        metavar="NAME ...",
    )
    heights: tuple[float, float] | None = option(
        COMPUTING,
        "The metres above the ellipsoid between which the field is valid.",
        """By default a build is valid only on it. Not for ``"geoid"``, ``"water_height"`` or
        ``"series"``.""",
        accepts="(low, high)",
        metavar="LOW,HIGH",
    )
    degree: int | None = option(COMPUTING, "Leave out all degrees above this one.")
    min_degree: int | None = option(COMPUTING, "Leave out all degrees below this one.")
    derivative: str | None = option(
        COMPUTING,
        "Take the source's gradient or laplacian; or a vector's divergence or vorticity.",
        "The source may then be a `Field` or a store too. See `Field.derivative`, also for radius.",
        metavar="NAME",
    )
    epochs: Any = option(
        COMPUTING,
        "The time of each model of a list, if the files' headers and names lack it.",
        accepts="sequence of datetime64, date, str or decimal year",
        metavar="DATE,...",
    )
    ellipsoid: Any = option(
        COMPUTING,
        "The ellipsoid, such as GRS80, Mars2009 or sphere. The Earth's default is WGS84.",
        """An ``.egm`` file states its own, and other bodies get the model's sphere. Not for
        ``"water_height"`` or ``"series"``.""",
        accepts="str or Boule ellipsoid",
        metavar="NAME",
    )
    tide_system: str | None = option(
        COMPUTING,
        "Convert a gravity model to tide_free, zero_tide or mean_tide.",
        'By default its own system is kept. Not for ``"water_height"``.',
        metavar="NAME",
    )
    variable: str | None = option(
        GRIDS,
        "Which grid of a source that has several. eval takes more than one.",
        metavar="NAME ...",
    )
    vector: tuple[str, str] | None = option(
        GRIDS,
        "The variables that are the east and north components of a vector, such as the wind.",
        accepts="(str, str)",
        metavar="U,V",
    )
    method: str | None = option(
        GRIDS,
        "For a grid: nearest, linear, biquadratic, cubic; spherical-needlet, matrix-free, quasi "
        "or circular.",
        """The first four are local, and take any grid of rows and columns. The others need a
        global one. By default a global grid without gaps gives the band-limited function through
        its values, a height datum is interpolated as PROJ does it, and any other gets the local
        method that predicts it best.""",
        metavar="NAME",
    )
    gaps: str | None = option(
        GRIDS,
        "Where a node of a point's own cell is missing: give nan, or fill from the other nodes.",
        'For a local method. By default ``"fill"`` for a height datum, and else ``"nan"``.',
        metavar="nan|fill",
    )
    correction: Any = option(
        GEOID,
        "For the geoid of a static model: the series to add to the height anomaly.",
        "By default that of a GeographicLib ``.egm`` file, or else none.",
        accepts="Model, path or URL",
        metavar="FILE",
    )
    correction_units: str | None = option(
        GEOID, "The units of the correction: m, as by default, or cm.", metavar="m|cm"
    )
    offset: float | None = option(
        GEOID,
        "For the geoid: the metres to add everywhere.",
        "By default those of an ``.egm`` file, or else 0.",
        metavar="METRES",
    )
    mean: Any = option(
        GEOID,
        "For water height: the model to remove, or the period whose mean is, as 2004,2010.",
        """A period is two dates or decimal years, and its end is left out: ``(2004, 2010)`` is six
        years. By default the mean of a list of models; a single whole model needs one.""",
        accepts="Model, path, URL or (start, end)",
        metavar="FILE|PERIOD",
    )
    replace: Any = option(
        GEOID,
        "GRACE's technical note TN-13 or TN-14, for each month's degree 1, C20 and C30.",
        "Months are matched by their dates, and one that a note lacks is refused.",
        accepts="path or URL, or a sequence of them",
        metavar="FILE ...",
    )
    smoothing: float | None = option(
        GEOID,
        "For water height: the distance in metres at which a Gaussian filter halves.",
        "From 1e3 to 5e6.",
        metavar="METRES",
    )
    love_numbers: Sequence[float] | None = option(
        GEOID,
        "For water height: the load Love number k of each degree from 0.",
        """By default the Earth's from Wahr, Molenaar and Bryan (1998), linear between their
        degrees, to degree 200.""",
        accepts="sequence of float",
        metavar="FILE",
    )
    format: str | None = option(
        UNSTATED,
        "The format of a file, if its content does not show it.",
        """For a HEALPix map that does not state its order: ``"healpix"`` for ring order, or
        ``"healpix-nested"``.""",
        metavar="NAME",
    )
    gm: float | None = option(UNSTATED, "GM in m³/s², for a model that lacks it.")
    radius: float | None = option(
        UNSTATED,
        "The radius in metres of a model that lacks it, or of a derivative's sphere.",
        metavar="METRES",
    )
    eps: float | None = option(
        ACCURACY,
        "The largest error, as a fraction of the largest absolute value. By default 1e-7.",
        """From 1e-3 to 1e-12. By default a physical quantity is also within 0.01 mm, 0.001 mGal or
        0.01 nT.""",
    )
    tolerance: float | None = option(
        ACCURACY, "The largest error in the field's own units, in place of eps."
    )
    region: tuple[float, float, float, float] | None = option(
        ACCURACY,
        "Store only what covers this box, in degrees.",
        "Across the date line, east is below west.",
        accepts="(west, east, south, north)",
        metavar="W,E,S,N",
    )
    compact: bool = option(
        ACCURACY,
        "Spend the error on size: a low oversampling, rounded values and compression.",
        default=False,
    )
    kernel: str | None = option(
        ACCURACY,
        "The window of the sum: fitted, needlet, lagrange or nufft.",
        """By default it is fitted to the field's spectrum. ``"nufft"`` is the fastest, but its
        store holds filtered values; it is the default for a quantity with components, heights or
        times.""",
        metavar="NAME",
    )
    oversampling: float | None = option(
        ACCURACY,
        "How much finer than 180° / degree the stored grid is, from 1.2 to 8. Usually 2.",
        """The store grows as its square, and the sum gets shorter. The default is 1.25 with
        `compact`, 3 for ``"lagrange"``, and 1.5 for a quantity that gets ``"nufft"`` by
        default.""",
    )
    storage_options: Mapping[str, Any] | None = option(
        RUNNING, "Passed to fsspec for a URL.", accepts="dict"
    )
    # Private: whether a grid changes sign across the poles. None lets its values tell.
    odd: bool | None = None
    # Private: the most that the error may be, in the field's units, whatever `eps` allows.
    ceiling: float = math.inf
    # Private: whether the bound must be known before the tiles are.
    a_priori: bool = False
    # Private: whether a derivative follows, which would magnify any detail that is dropped.
    exact: bool = False

    @property
    def relative_error(self) -> float:
        """`eps`, or its default."""
        return self.eps or DEFAULT_EPS

    @property
    def grid_oversampling(self) -> float:
        """`oversampling`, or its default for the kernel."""
        return self.oversampling or (1.25 if self.compact else _family(self.kernel).oversampling)

    @property
    def states_error(self) -> bool:
        return self.tolerance is not None or self.eps is not None

    @property
    def asks_band_limited(self) -> bool:
        """Whether an option was given that only a band-limited field can take."""
        tuned = self.kernel or self.compact or self.oversampling
        return bool(tuned or self.exact or self.degree is not None)

    @property
    def box(self) -> Region | None:
        from sphpipe.grids.geometry import Region

        return None if self.region is None else Region.of(self.region)

    def allowed_error(self, peak: float) -> float:
        """The largest error, in the field's units, for a field with this largest value."""
        return self.tolerance or min(self.relative_error * peak, self.ceiling)

    def negligible(self, peak: float) -> float:
        """The error from which a source may spend its share on dropping detail."""
        return 1e-11 * peak if self.exact else self.allowed_error(peak)

    def follows_peak(self, most_peak: float) -> bool:
        """Whether the error allowed grows with a peak that will be measured, up to this one."""
        fixed = self.tolerance or self.region or self.a_priori
        return not fixed and not self.relative_error * most_peak > self.ceiling

    def with_tolerance(self, tolerance: float) -> Options:
        return replace(self, eps=None, tolerance=tolerance)

    def preferring(self, kernel: str, oversampling: float | None = None) -> Options:
        """The options with this kernel and oversampling, where the user has left them open."""
        if self.kernel or self.grid_oversampling < _family(kernel).least_oversampling:
            return self
        oversampling = self.oversampling or oversampling or self.grid_oversampling
        return replace(self, kernel=kernel, oversampling=oversampling)

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(name, value))
        if self.smoothing is not None and not 1e3 <= self.smoothing <= 5e6:
            raise InputError(f"smoothing={self.smoothing:g} must be in metres, from 1e3 to 5e6.")
        if self.compact and self.kernel not in (None, "fitted", "needlet"):
            raise InputError("A compact store takes only the needlet kernel. Drop one of the two.")
        # A program may spell out the default.
        if self.tolerance and self.eps not in (None, DEFAULT_EPS):
            raise InputError("eps and tolerance both state the error. Give only one.")
        if self.vector is not None and self.variable is not None:
            raise InputError("vector names the variables to build. Drop variable.")
        low, high, given = (
            _family(self.kernel).least_oversampling,
            MOST_OVERSAMPLING,
            self.oversampling,
        )
        if given is not None and not (isinstance(given, Real) and low <= float(given) <= high):
            raise InputError(
                f"oversampling={given!r} is not possible. Choose it from {low:g} "
                f"(a small store) to {high:g} (a short sum)."
            )


def _family(kernel: Any) -> Family:
    from sphpipe.kernels.design import FAMILIES

    if not isinstance(kernel, str | None) or kernel not in (None, *FAMILIES):
        raise InputError(f"Unknown kernel {kernel!r}. Choose {', '.join(FAMILIES)}.")
    return FAMILIES[kernel or "fitted"]


def _size(name: str, value: Any) -> float:
    least = -math.inf if name == "offset" else 0
    if not isinstance(value, Real) or not least < float(value) < math.inf:
        wanted = "a number in SI units"
        if name == "tolerance":
            wanted = "the largest error, in the field's units, as a positive number"
        raise InputError(f"{name}={value!r} is not possible. Give {wanted}.")
    return float(value)


def _degree(name: str, value: Any) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 0:
        raise InputError(f"{name}={value!r} is not possible. Give a whole number from 0.")
    return int(value)


def _range(name: str, value: Any) -> tuple[float, float]:
    try:
        low, high = map(float, () if isinstance(value, str) else value)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low <= high < math.inf:
        raise InputError(f"{name}={value!r} is not a range. Give low and high, in metres.")
    return low, high


def _one(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        raise InputError(f"Several of {name}= are only for {_SEVERAL[name]} in eval. Give one.")
    return value


def _pair(name: str, value: Any) -> Any:
    if isinstance(value, str) or len(value) != 2 or value[0] == value[1]:
        raise InputError(
            f"{name}={value!r} must name two variables: the east and north components."
        )
    return value


def _by_its_user(name: str, value: Any) -> Any:
    """The value, checked by the module that uses it."""
    from sphpipe.grids.geometry import Region
    from sphpipe.kernels.local import check_gaps
    from sphpipe.models.derivatives import check_derivative
    from sphpipe.query.accuracy import check_eps

    if name == "region":
        return astuple(Region.of(value))
    if name == "eps":
        return check_eps(value)
    (check_gaps if name == "gaps" else check_derivative)(value)
    return value


def _instants(name: str, epochs: Any) -> tuple[np.datetime64, ...]:
    """The user's epochs as instants, to the millisecond."""
    from sphpipe.models.timing.clock import Clock

    clock = Clock()
    try:
        years = clock.numbers(epochs)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if years.ndim > 1 or not (abs(years) < math.inf).all() or (years > _LAST_YEAR).any():
        raise InputError(
            "epochs must hold one time for each model, none of them missing. A number is read as "
            "a decimal year: write a day as a date, such as '2010-01-16'."
        )
    return tuple(map(clock.instant, years.reshape(-1)))


def _model_or_period(name: str, value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value
    try:
        period = _instants(name, value)
    except InputError:
        period = ()
    if len(period) != 2 or period[0] >= period[1]:
        raise InputError(
            f"{name}={value!r} is not a period. Give its start and a later end, as dates or "
            "decimal years: mean=(2004, 2010) (--mean 2004,2010)."
        )
    return period


def _files(name: str, value: Any) -> tuple[Any, ...] | None:
    return (tuple(value) or None) if isinstance(value, list | tuple) else (value,)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("gm", "radius", "smoothing", "offset", "tolerance"), _size),
    **dict.fromkeys(("gaps", "derivative", "region", "eps"), _by_its_user),
    **dict.fromkeys(("degree", "min_degree"), _degree),
    "heights": _range,
    "epochs": _instants,
    "mean": _model_or_period,
    "replace": _files,
    "vector": _pair,
    **dict.fromkeys(_SEVERAL, _one),
}
