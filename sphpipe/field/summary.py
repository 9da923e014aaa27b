"""A field in a line of text, and as a table in a notebook."""

from __future__ import annotations

from sphpipe.display import html_table
from sphpipe.store.manifest import Manifest


def as_text(manifest: Manifest) -> str:
    """The field's one-line ``repr``."""
    description, bound = manifest.description, manifest.error_bound
    known = description.provenance
    parts = [
        f"method {known.method}, gaps {known.gaps}"
        if known.gaps
        else f"degree {description.degree}"
    ]
    parts += [f"{dimension.name}: {dimension.size}" for dimension in description.dimensions]
    parts += [f"{key} {value}" for key, value in extent(manifest).items()]
    parts.append(f"error ≤ {bound:.2g} {description.units}".strip())
    if known.gaps and known.error_estimate is not None:
        size = f"{known.error_estimate:.2g} {description.units}".strip()
        parts[-1] += f" from that interpolant, whose own error is estimated as {size}"
    caveat = f", but {known.caveat}" if known.caveat else ""
    return f"<sphpipe.Field {description.name!r}: {', '.join(parts)}{caveat}>"


def as_html(manifest: Manifest) -> str:
    """The field's description and provenance as an HTML table."""
    description, bound = manifest.description, manifest.error_bound
    rows = {
        "units": description.units or "not stated",
        "degree": description.degree,
        "error bound": f"{bound:.3g} {description.units}".strip(),
        **({"caveat": caveat} if (caveat := description.provenance.caveat) else {}),
        **{dimension.name: f"{dimension.size} layers" for dimension in description.dimensions},
        "region": "the whole sphere",
        **extent(manifest),
    }
    provenance = [
        (k.replace("_", " "), v)
        for k, v in description.provenance.to_json().items()
        if k not in rows
    ]
    return html_table(f"sphpipe.Field {description.name}", [*rows.items(), *provenance])


def extent(manifest: Manifest) -> dict[str, str]:
    """The field's region, heights and times as text, for those that are limited."""
    description, region = manifest.description, manifest.region or manifest.regional_grid
    heights = description.provenance.heights or ()
    extent = {
        "region": region and str(region),
        "heights": any(heights) and "{:g} to {:g} m".format(*heights),
        "times": description.provenance.times,
    }
    return {key: value for key, value in extent.items() if value}
