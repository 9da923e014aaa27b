"""Monthly models with the coefficients of technical notes in place of their own."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from sphpipe.errors import InputError
from sphpipe.models.bodies import is_earth
from sphpipe.models.coefficients import to_4pi
from sphpipe.models.model import Model
from sphpipe.models.tides import TIDE_SYSTEMS
from sphpipe.models.timing.clock import middle_of, periods_in

if TYPE_CHECKING:
    from sphpipe.formats.models.technical_note import Month, TechnicalNote

# The centres' spans of one month differ by a few days, and two months may be only 11 days apart.
_SAME_MONTH = np.timedelta64(8, "D")
_MOST_NAMED = 3


def with_notes(models: Sequence[Model], notes: Sequence[TechnicalNote]) -> list[Model]:
    """The models, each with what the notes give for its month."""
    for first, second in combinations(notes, 2):
        if _degrees(first) & _degrees(second):
            raise InputError(
                f"{first.name} and {second.name} replace the same coefficients. Give one of them."
            )
    epochs = [_epoch(model) for model in models]
    for note in notes:
        months = _months(note, models, epochs)
        models = [_replaced(x, note, month) for x, month in zip(models, months, strict=True)]
    return list(models)


def _degrees(note: TechnicalNote) -> set[int]:
    return {term[0] for month in note.months for term in month.terms}


def _epoch(model: Model) -> np.datetime64:
    if model._variation or model._wholes not in (None, 1) or not is_earth(model):
        raise InputError(
            f"replace= (--replace) is for monthly solutions of the Earth's whole field, and "
            f"{model._source} is none. Give the months themselves, and any field to remove as "
            "mean= (--mean)."
        )
    if model.epoch is not None:
        return model.epoch
    if len(periods := periods_in(model._source) or periods_in(model.name)) != 1:
        raise InputError(
            f"{model._source} states no month to look up in the notes. Put one into its name, as "
            "in 2010-01, or drop replace= (--replace)."
        )
    return middle_of(periods[0])


def _months(
    note: TechnicalNote, models: Sequence[Model], epochs: Sequence[np.datetime64]
) -> list[Month]:
    """For each epoch, the note's month whose middle is nearest."""
    middles = np.array([middle_of((month.start, month.stop)) for month in note.months])
    apart = abs(np.array(epochs, "M8[ms]")[:, None] - middles)
    nearest, least = apart.argmin(axis=1), apart.min(axis=1)
    # Where two models are near one month of the note, it is the nearer one's.
    lacking = [
        f"{models[k]._source} ({epochs[k].astype('M8[D]')})"
        for k in range(len(models))
        if least[k] > min(_SAME_MONTH, least[nearest == nearest[k]].min())
    ]
    if lacking:
        more = f" and {len(lacking) - _MOST_NAMED} more" * (len(lacking) > _MOST_NAMED)
        start, stop = note.months[0].start.astype("M8[D]"), note.months[-1].stop.astype("M8[D]")
        raise InputError(
            f"{note.name}, which runs from {start} to {stop}, has no month centred near "
            f"{', '.join(lacking[:_MOST_NAMED])}{more}. Fetch a newer note, or leave out such "
            "months."
        )
    return [note.months[k] for k in nearest]


def _replaced(model: Model, note: TechnicalNote, month: Month) -> Model:
    assert model.gm
    assert model.radius
    c, s = model.c.copy(), model.s.copy()
    units = np.broadcast_to(to_4pi(model.normalization, model.csphase, 3), (4, 4))
    for n, m, cosine, sine in month.terms:
        if n > model.degree:
            continue
        # A note without constants shares those of the months that it was made from.
        scale = (
            (note.gm or model.gm) / model.gm * ((note.radius or model.radius) / model.radius) ** n
        )
        shift = _tide_shift(model, note) if (n, m) == (2, 0) else 0.0
        c[n, m], s[n, m] = (cosine * scale + shift) / units[n, m], sine * scale / units[n, m]
    return model._with((c, s))


def _tide_shift(model: Model, note: TechnicalNote) -> float:
    assert note.tide_system
    if model.tide_system is None:
        raise InputError(
            f"The C20 of {note.name} is {note.tide_system}, and {model._source} states no tide "
            "system. State it: tide_system= of read_model (--source-tide-system)."
        )
    return TIDE_SYSTEMS[model.tide_system] - TIDE_SYSTEMS[note.tide_system]
