"""Telling a store from a source, and a source's plans from those of Dask blocks.

Nothing here imports the builder, so a store is evaluated without ducc0.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sphpipe.errors import InputError
from sphpipe.field.field import Field
from sphpipe.query import planner as dask_planner
from sphpipe.store.tiles import Built

PLANS = ("direct", "transform", "tiles")


def split_plan(plan: str) -> tuple[str, str]:
    """A user's `plan` as the plan for a source, and the plan for Dask blocks."""
    if plan not in (choices := ("auto", *PLANS, *dask_planner.PLANS[1:])):
        raise InputError(f"Unknown plan {plan!r}. The choices are: {', '.join(choices)}.")
    return (plan, "auto") if plan in PLANS else ("auto", plan)


def built_field(source: Any, given: Mapping[str, Any], plan: str) -> Field | None:
    """The field, if the source is one or is a store. `given` are the options that were stated."""
    # A derivative is computed from its source, be that a store.
    if given.get("derivative") or not (built := Built.find(source, given.get("storage_options"))):
        return None
    source = source if isinstance(source, Field) else Field(*built)
    unused = [name for name in given if name not in ("eps", "storage_options")]
    if given.get("quantity") == source.name:
        unused.remove("quantity")
    if unused or plan != "auto":
        what = f"{unused[0]}= (--{unused[0].replace('_', '-')})" if unused else f"The plan {plan}"
        raise InputError(
            f"{what} is for a model or a grid, and this field is built already, as "
            f"{source.name}. Drop it, or give the source in place of the store."
        )
    return source
