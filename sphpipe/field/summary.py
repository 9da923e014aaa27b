"""A field in a line of text, and as a table in a notebook."""

from __future__ import annotations

from sphpipe.display import html_table
from sphpipe.grids.region import Region
from sphpipe.store.description import Description


def as_text(description: Description, bound: float, region: Region | None) -> str:
    """The field's one-line ``repr``."""
    parts = [f"degree {description.degree}"]
    parts += [f"{dimension.name}: {dimension.size}" for dimension in description.dimensions]
    parts += [f"{key} {value}" for key, value in _extent(description, region).items()]
    parts.append(f"error ≤ {bound:.2g} {description.units}".strip())
    caveat = (
        f", but {description.provenance['caveat']}" if "caveat" in description.provenance else ""
    )
    return f"<sphpipe.Field {description.name!r}: {', '.join(parts)}{caveat}>"


def as_html(description: Description, bound: float, region: Region | None) -> str:
    """The field's description and provenance as an HTML table."""
    rows = {
        "units": description.units or "not stated",
        "degree": description.degree,
        "error bound": f"{bound:.3g} {description.units}".strip(),
        **{key: value for key, value in description.provenance.items() if key == "caveat"},
        **{dimension.name: f"{dimension.size} layers" for dimension in description.dimensions},
        "region": "the whole sphere",
        **_extent(description, region),
    }
    provenance = [
        (k.replace("_", " "), v) for k, v in description.provenance.items() if k not in rows
    ]
    return html_table(f"sphpipe.Field {description.name}", [*rows.items(), *provenance])


def _extent(description: Description, region: Region | None) -> dict[str, str]:
    """The field's region, heights and times as text, for those that are limited."""
    heights = description.provenance.get("heights", ())
    extent = {
        "region": region and str(region),
        "heights": any(heights) and "{:g} to {:g} m".format(*heights),
        "times": description.provenance.get("times"),
    }
    return {key: value for key, value in extent.items() if value}
