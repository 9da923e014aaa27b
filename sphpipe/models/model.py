"""A field as real spherical-harmonic coefficients, with the conventions that give them meaning."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sphpipe.arrays import FloatArray
from sphpipe.display import html_table
from sphpipe.errors import InputError, warn
from sphpipe.files.location import PathOrUrl
from sphpipe.models.coefficients import (
    check_unnormalized_degree,
    check_values,
    checked_csphase,
    checked_normalization,
    real_squares,
    to_4pi,
)
from sphpipe.models.tides import checked_tide_system
from sphpipe.models.timing.variation import Variation

if TYPE_CHECKING:
    from sphpipe.models.ellipsoid import Ellipsoid

KINDS = ("gravity", "magnetic")


@dataclass(frozen=True)
class GeoidTerms:
    """The ellipsoid and the corrections, in metres, with which a model's file defines its geoid.

    The geoid is the height anomaly without its degree 0, plus `correction`, plus `offset`.
    """

    ellipsoid: Ellipsoid
    correction: Model | None
    offset: float


@dataclass(frozen=True)
class FitReport:
    """How a model fits its points: see `Model`."""

    points: int
    residual: float
    converged: bool
    iterations: int
    amplification: float

    def __str__(self) -> str:
        return (
            f"Fit to {self.points:,} points: residual {self.residual:.3g} (root mean square), "
            f"{'' if self.converged else 'not '}converged after {self.iterations} iterations."
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model:
    """The series Σₙ Σₘ (c[n, m] cos mλ + s[n, m] sin mλ) Pₙₘ(sin φ). Immutable.

    Make one with `Model.from_arrays`, `read_model` or `fit`.

    ``a + b``, ``a - b``, ``-a`` and ``2 * a`` are models too. A sum has the higher degree, and the
    normalisation, GM, radius and tide system of `a`. It is valid at the times that both share.
    Models that cannot be brought together raise `SphpipeError`.

    Attributes
    ----------
    c, s : numpy.ndarray
        Read-only, of shape ``(..., degree + 1, degree + 1)``, in the model's own normalisation.
        A model that depends on time has them only for one instant: see `at`.
    degree : int
    normalization : {"4pi", "schmidt", "ortho", "unnorm"}
    csphase : bool
        Whether Pₙₘ includes the Condon–Shortley factor (−1)^m.
    kind : {"gravity", "magnetic", None}
    name, units : str
        Empty if unknown. The units are those of the series.
    gm : float or None
        Gravitational constant times mass, in m³/s².
    radius : float or None
        Reference radius, in m.
    tide_system : {"tide_free", "zero_tide", "mean_tide", None}
    body : str or None
    epoch : numpy.datetime64 or None
        The instant that the coefficients stand for, such as the middle of a GRACE month.
    time_span : tuple of numpy.datetime64, or None
        The first and last instant of a model that depends on time; None for a static one.
    fit_report : object or None
        From `fit`: the number of ``points``; the weighted root-mean-square ``residual``, which is
        never below 1e-5 of the values' own; whether it ``converged``, and in how many
        ``iterations``; and the ``amplification`` of noise, beside evenly spread points.
    """

    c: FloatArray
    s: FloatArray
    normalization: str = "4pi"
    csphase: bool = False
    kind: str | None = None
    name: str = ""
    units: str = ""
    gm: float | None = None
    radius: float | None = None
    tide_system: str | None = None
    body: str | None = None
    epoch: np.datetime64 | None = None
    fit_report: FitReport | None = None
    _source: str = "arrays"
    _variation: Variation | None = None
    _geoid: GeoidTerms | None = None
    # How many times a sum of gravity models holds its body's whole field: 0 for a difference.
    _wholes: float | None = None

    # An array times a model is refused, where NumPy would make an array of models.
    __array_ufunc__ = None

    @classmethod
    def from_arrays(
        cls,
        c: ArrayLike,
        s: ArrayLike,
        *,
        normalization: str = "4pi",
        csphase: bool = False,
        kind: str | None = None,
        name: str = "",
        units: str = "",
        gm: float | None = None,
        radius: float | None = None,
        tide_system: str | None = None,
        body: str | None = None,
    ) -> Model:
        """Make a model from copies of the coefficients.

        Parameters
        ----------
        c, s : array_like
            Real cosine and sine coefficients ``[..., n, m]``, zero where m > n. Leading
            dimensions come first in the results. ``s[..., 0]`` has no effect, as sin 0 = 0.
        normalization : {"4pi", "schmidt", "ortho", "unnorm"}
            A harmonic's mean square over the sphere is 1 ("4pi"), 1/(2n+1) ("schmidt") or 1/4π
            ("ortho", "orthonormal"). "unnorm" ("unnormalized") takes the plain associated
            Legendre functions, up to degree 150.
        csphase : bool
            True if the functions include the Condon–Shortley factor (−1)^m.
        kind : {"gravity", "magnetic"}, optional
        name, units : str, optional
            The model's name and the units of the series.
        gm, radius : float, optional
            In m³/s² and m.
        tide_system, body : str, optional

        Raises
        ------
        SphpipeError
            If the arrays are not square, real, finite, triangular and of one shape, or the degree
            is beyond 21,600.
        """
        return cls(
            c=real_squares("c", c),
            s=real_squares("s", s),
            normalization=normalization,
            csphase=csphase,
            kind=kind,
            name=name,
            units=units,
            gm=gm,
            radius=radius,
            tide_system=tide_system,
            body=body,
        )

    def __post_init__(self) -> None:
        self.__dict__.update(
            normalization=checked_normalization(self.normalization),
            csphase=checked_csphase(self.csphase),
            gm=_positive("gm", self.gm),
            radius=_positive("radius", self.radius),
        )
        self._check_labels()
        self.__dict__.update(tide_system=checked_tide_system(self.tide_system))
        given_c, given_s = (
            x.array if isinstance(x, _Unshared) else real_squares(label, x)
            for label, x in (("c", self.c), ("s", self.s))
        )
        if given_c.shape != given_s.shape:
            raise InputError(
                f"c has shape {given_c.shape} and s has shape {given_s.shape}. Give both the same "
                "shape, with zeros in s for m = 0."
            )
        if self.normalization == "unnorm":
            check_unnormalized_degree(given_c.shape[-1] - 1)
        for label, given in (("c", given_c), ("s", given_s)):
            unshared = isinstance(getattr(self, label), _Unshared)
            with np.errstate(over="ignore"):
                array = np.array(given, np.float64, order="C", copy=None if unshared else True)
            check_values(label, array, self.normalization)
            self.__dict__[label] = _read_only(array)
        if self._variation is not None:
            self._check_variation(self._variation)
            # Under their public names, the static parts would pass for the whole.
            self.__dict__.update(_c=self.__dict__.pop("c"), _s=self.__dict__.pop("s"))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in ("c", "s") and self._variation is not None:
                raise InputError(
                    f"{self._source} depends on time, so it has no single set of coefficients. "
                    f"Choose a time from {self._variation.time_basis.span_text} with "
                    "model.at(time)."
                )
            raise AttributeError(f"'Model' object has no attribute {name!r}", name=name, obj=self)

    def __add__(self, other: Model) -> Model:
        from sphpipe.models.arithmetic import combined

        return combined(self, other, 1) if isinstance(other, Model) else NotImplemented

    def __sub__(self, other: Model) -> Model:
        from sphpipe.models.arithmetic import combined

        return combined(self, other, -1) if isinstance(other, Model) else NotImplemented

    def __mul__(self, factor: float) -> Model:
        from sphpipe.models.arithmetic import multiple

        return multiple(self, float(factor)) if isinstance(factor, Real) else NotImplemented

    __rmul__ = __mul__

    def __neg__(self) -> Model:
        return self * -1

    def at(self, time: Any) -> Model:
        """The static model of one instant. A model that is static already returns itself.

        Parameters
        ----------
        time : numpy.datetime64, datetime, date, str or float
            An instant (UTC, unless it has a time zone), an ISO date, or a calendar decimal year.

        Raises
        ------
        SphpipeError
            If this is not one time within `time_span`.

        Warns
        -----
        SphpipeWarning
            If the time lies in a long gap between the model's epochs.
        """
        if self._variation is None:
            return self
        time_basis = self._variation.time_basis
        number = time_basis.clock.numbers(time)
        if number.ndim or np.isnan(number):
            given = f"an array of shape {number.shape}" if number.ndim else repr(time)
            raise InputError(
                f"at() needs one time, not {given}. Choose one from {time_basis.span_text}."
            )
        if not time_basis.span[0] <= number <= time_basis.span[1]:
            raise InputError(
                f"{self._source} is valid from {time_basis.span_text}, and not at "
                f"{time_basis.clock.text(float(number))}. Choose a time in that range, or "
                "another model."
            )
        if gaps := time_basis.gaps_at(number):
            warn(time_basis.gap_notice(gaps))
        arrays = self._variation.added_to(*self._static, float(number))
        return self._with(arrays, epoch=time_basis.clock.instant(float(number)), _variation=None)

    def to_arrays(
        self, *, normalization: str | None = None, csphase: bool | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Copies of ``c[..., n, m]`` and ``s[..., n, m]``, as `from_arrays` takes them.

        Parameters
        ----------
        normalization, csphase : optional
            The conventions to convert to. By default the model's own.

        Returns
        -------
        c, s : numpy.ndarray
            ``numpy.array(model.to_arrays())`` is the array that pyshtools takes.
        """
        own = to_4pi(self.normalization, self.csphase, self.degree)
        phase = self.csphase if csphase is None else csphase
        wanted = to_4pi(normalization or self.normalization, phase, self.degree)
        factors = own / np.where(wanted, wanted, 1.0)
        return self.c * factors, self.s * factors

    def spectrum(self) -> FloatArray:
        """The power of each degree: its mean square over the sphere, in the series' units squared.

        Returns
        -------
        numpy.ndarray
            Of shape ``(..., degree + 1)``, whatever the normalisation. For a gravity model these
            are the degree variances. The Lowes spectrum of a magnetic one is (n + 1)(2n + 1) times
            it.
        """
        c, s = self.to_arrays(normalization="4pi")
        return (c * c).sum(axis=-1) + (s * s)[..., 1:].sum(axis=-1)

    def to_file(self, path: PathOrUrl, *, storage_options: Mapping[str, Any] | None = None) -> None:
        """Write the coefficients, with all their digits, as text that pyshtools reads.

        A name in ``.gfc`` gives ICGEM's format, for a gravity model. Any other gives that of
        SHTOOLS, which has no place for a name, units or a tide system. Coefficients are
        4π-normalised, or Schmidt-normalised if they are magnetic, and have no Condon–Shortley
        phase.

        Parameters
        ----------
        path : path or URL
            A file that is there is replaced. ``.gz`` at the end compresses it.
        storage_options : dict, optional
            Passed to fsspec for a URL.
        """
        from sphpipe.files.locate import locate
        from sphpipe.models.coefficient_file import write_model

        write_model(self, locate(path, storage_options))

    def _with(self, arrays: tuple[FloatArray, FloatArray] | None = None, **changes: Any) -> Model:
        kept = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in ("c", "s")}
        return self._adopt(*(arrays or self._static), **kept | changes)

    @property
    def time_span(self) -> tuple[np.datetime64, np.datetime64] | None:
        """The first and last instant that `at` takes, or None if the model is static."""
        return None if self._variation is None else self._variation.time_basis.time_span

    @property
    def _static(self) -> tuple[FloatArray, FloatArray]:
        """The c and s to which the variation, if any, is added."""
        if self._variation is None:
            return self.c, self.s
        return self.__dict__["_c"], self.__dict__["_s"]

    @classmethod
    def _adopt(cls, c: FloatArray, s: FloatArray, **attributes: Any) -> Model:
        """A model that takes over arrays which nobody else holds, and so need no copy."""
        arrays: dict[str, Any] = {"c": _Unshared(c), "s": _Unshared(s)}
        return cls(**arrays, **attributes)

    @property
    def degree(self) -> int:
        """The highest degree that the arrays have room for."""
        return self._static[0].shape[-1] - 1

    @cached_property
    def _checksum(self) -> str:
        """SHA-256 of the coefficients and their conventions, but not of the names."""
        conventions = (self.normalization, self.csphase, self.kind, self.gm, self.radius)
        arrays = list(self._static)
        digest = hashlib.sha256(repr((arrays[0].shape, *conventions, self.tide_system)).encode())
        if self._variation is not None:
            digest.update(repr(self._variation.time_basis.to_json()).encode())
            arrays += [self._variation.c, self._variation.s]
        if self._wholes is not None:
            digest.update(repr(self._wholes).encode())
        if self._geoid and self._geoid.correction:
            digest.update(self._geoid.correction._checksum.encode())
        for array in arrays:
            for n in range(array.shape[-1]):
                # Adding zero turns −0.0 into 0.0.
                digest.update((array[..., n, : n + 1] + 0.0).astype("<f8", copy=False).tobytes())
        return f"sha256:{digest.hexdigest()}"

    def _check_labels(self) -> None:
        for label in ("name", "units", "kind", "tide_system", "body"):
            value = getattr(self, label)
            if not isinstance(value, str) and (value is not None or label in ("name", "units")):
                raise InputError(f"{label} must be a string, not {value!r}.")
        if self.kind is not None and self.kind not in KINDS:
            raise InputError(
                f"Unknown kind {self.kind!r}. Choose 'gravity', 'magnetic', or None for any other."
            )

    def _check_variation(self, variation: Variation) -> None:
        if self.c.ndim != 2 or variation.degree >= len(self.c):
            raise InputError(
                f"A variation of degree {variation.degree} does not fit coefficients of shape "
                f"{self.c.shape}. Give one static set of that degree or more."
            )
        for label, sets in (("varying c", variation.c), ("varying s", variation.s)):
            check_values(label, sets, self.normalization)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickle and deepcopy hand back writable arrays.
        arrays = {key: _read_only(state[key]) for key in ("c", "s", "_c", "_s") if key in state}
        self.__dict__.update(state, **arrays)

    def _shown(self) -> dict[str, Any]:
        shown = {"name": self.name, "degree": self.degree, "leading": self._static[0].shape[:-2]}
        for label in ("normalization", "csphase", "kind", "units", "gm", "radius", "tide_system"):
            shown[label] = getattr(self, label)
        shown["fit"] = self.fit_report and str(self.fit_report)
        shown["epoch"] = None if self.epoch is None else str(self.epoch)
        shown["time_span"] = self._variation and self._variation.time_basis.span_text
        return {key: value for key, value in shown.items() if value not in (None, "", ())}

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{key}={value!r}' for key, value in self._shown().items())})"

    def _repr_html_(self) -> str:
        return html_table(f"sphpipe.Model from {self._source}", self._shown().items())


@dataclass(frozen=True)
class _Unshared:
    """Marks an array that a model may keep as its own."""

    array: FloatArray


def _read_only(array: FloatArray) -> FloatArray:
    """A view of a read-only array, which unlike that array cannot be made writable again."""
    array.flags.writeable = False
    return array.view()


def _positive(label: str, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{label} must be a positive number in SI units, not {value!r}.")
    return float(value)
