"""A field that is more than one plain grid: low degrees, shells of tiles, and a formula."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sphpipe.arrays import ComplexArray
from sphpipe.grids.region import Region
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.timing.bases import TimeBasis
from sphpipe.store.description import Description
from sphpipe.store.manifest import Json, Manifest, description_json, description_of


@dataclass(frozen=True, eq=False)
class Part:
    """A plain store inside a layered one, for the heights from `low` to `high`.

    Its layers are by set (one, unless it is `timed`), derivative and Chebyshev term.
    """

    name: str
    low: float
    high: float
    timed: bool
    manifest: Manifest
    checksum: int = 0


@dataclass(frozen=True, eq=False)
class Formula:
    """How a quantity follows from its potential.

    Attributes
    ----------
    gains
        The factor in each derivative, as the parts and `low_degrees` hold it.
    low_degrees
        Solid series for the sphere of `radius`, by (static, then each set) and derivative.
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

    def to_json(self) -> Json:
        return {
            "quantity": self.quantity,
            "ellipsoid": asdict(self.ellipsoid),
            "radius": self.radius,
            "heights": list(self.heights),
            "law": self.time_basis and self.time_basis.to_json(),
            # For other readers, which could not compute these bounds to the last digit.
            "sizes": self.time_basis and self.time_basis.sizes.tolist(),
            "region": self.region and asdict(self.region),
            "gains": list(self.gains),
            "offset": self.offset,
            "low_degrees": [self.low_degrees.real.tolist(), self.low_degrees.imag.tolist()],
        }

    @classmethod
    def from_json(cls, content: Json) -> Formula:
        if content["quantity"] not in QUANTITIES:
            raise ValueError(
                f"unknown quantity {content['quantity']!r}; a newer sphpipe may know it"
            )
        real, imaginary = np.array(content["low_degrees"], float)
        return cls(
            content["quantity"],
            Ellipsoid(**content["ellipsoid"]),
            content["radius"],
            tuple(content["heights"]),
            content["law"] and TimeBasis.from_json(content["law"]),
            content["region"] and Region(**content["region"]),
            tuple(content["gains"]),
            content["offset"],
            real + 1j * imaginary,
        )


@dataclass(frozen=True, eq=False)
class LayeredManifest:
    """`peak` is a lower bound on the quantity's largest absolute value."""

    description: Description
    formula: Formula
    parts: tuple[Part, ...]
    eps: float | None
    tolerance: float | None
    peak: float
    error_bound: float

    def to_json(self) -> Json:
        parts = [vars(part) | {"manifest": part.manifest.to_json()} for part in self.parts]
        figures = {key: getattr(self, key) for key in _FIGURES}
        formula = self.formula.to_json()
        return description_json(self.description) | figures | {"formula": formula, "parts": parts}

    @classmethod
    def from_json(cls, content: Json) -> LayeredManifest:
        parts = (
            Part(**p | {"manifest": Manifest.from_json(p["manifest"])}) for p in content["parts"]
        )
        return cls(
            description_of(content),
            Formula.from_json(content["formula"]),
            tuple(parts),
            *(content[key] for key in _FIGURES),
        )

    def summary(self) -> Json:
        """The attributes that are meant for people."""
        asked = {"tolerance": self.tolerance} if self.tolerance else {"eps": self.eps}
        description = self.description
        return {
            **description.provenance,
            "degree": description.degree,
            "units": description.units,
            **asked,
            "error_bound": self.error_bound,
        }


_FIGURES = ("eps", "tolerance", "peak", "error_bound")


def group_file(attrs: Json, groups: dict[str, bytes]) -> bytes:
    """The ``zarr.json`` of a group of groups, from theirs, with consolidated metadata."""
    listed: dict[str, Any] = {}
    for name, text in groups.items():
        group = json.loads(text)
        inner = group["consolidated_metadata"]
        listed[name] = group | {"consolidated_metadata": inner | {"metadata": {}}}
        listed |= {f"{name}/{key}": array for key, array in inner["metadata"].items()}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": listed}
    root = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    return json.dumps(root | {"consolidated_metadata": consolidated}).encode()
