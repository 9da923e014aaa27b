"""The epoch of each model of a list: as stated, as in its header, or as in its name."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sphpipe.errors import InputError
from sphpipe.models.model import Model
from sphpipe.models.timing.periods import Period, middle_of, periods_in

_STATE = "Give a date for each model, in the order of the list, as epochs= (--epochs)."
# A month's data may reach into the next, so two names of one solution may differ by this much.
_SAME_SOLUTION = np.timedelta64(20, "D")


def by_epoch(models: Sequence[Model], stated: Sequence[np.datetime64] | None) -> list[Model]:
    """The models with their epochs set, earliest first. A lone model is returned as it is."""
    if len(models) == 1:
        return list(models)
    for model in models:
        if model._variation:
            raise InputError(
                f"{model._source} depends on time, so it has no single epoch. Build it alone, or "
                "put one instant of it in the list: read_model(path).at(time)."
            )
    if stated is not None and len(stated) != len(models):
        raise InputError(f"There are {len(stated)} epoch(s) for {len(models)} model(s). {_STATE}")
    epochs = _own_epochs(models) if stated is None else stated
    order = sorted(range(len(models)), key=lambda k: epochs[k].astype("M8[ms]").astype(int))
    for first, second in pairwise(order):
        if epochs[first] == epochs[second]:
            raise InputError(
                f"{models[first]._source} and {models[second]._source} have the same epoch, "
                f"{np.datetime_as_string(epochs[first], 'auto')}. Leave one out, or tell them "
                f"apart. {_STATE}"
            )
    return [models[k]._with(epoch=epochs[k]) for k in order]


def _own_epochs(models: Sequence[Model]) -> list[np.datetime64]:
    in_files = _telling_periods([model._source for model in models])
    in_names = _telling_periods([model.name for model in models])
    epochs, named = [], []
    for model, in_file, in_name in zip(models, in_files, in_names, strict=True):
        if model.epoch is None:
            named.append(_one_period(model, in_file, in_name))
        epochs.append(middle_of(named[-1]) if model.epoch is None else model.epoch)
    if len(named) > 1:
        _check_unambiguous(named, next(x._source for x in models if x.epoch is None))
    return epochs


def _telling_periods(names: Sequence[str]) -> list[list[Period]]:
    """The periods in each name, without any that all names share, such as a release's date."""
    found = [periods_in(name) for name in names]
    shared = [period for period in found[0] if all(period in each for each in found)]
    return [[period for period in each if period not in shared] for each in found]


def _one_period(model: Model, in_file: list[Period], in_name: list[Period]) -> Period:
    periods = in_file or in_name
    if not periods:
        raise InputError(
            f"{model._source} is one of a list, but states no single epoch, and its name has no "
            f"date of its own such as 2010-01 or 2010001-2010031. {_STATE}"
        )
    if len(periods) > 1:
        raise InputError(f"The name of {model._source} has more than one date. {_STATE}")
    if len(in_name) == 1 and abs(middle_of(in_name[0]) - middle_of(periods[0])) > _SAME_SOLUTION:
        raise InputError(
            f"{model._source} holds a model called {model.name!r}, which is of another date. "
            f"{_STATE}"
        )
    return periods[0]


def _check_unambiguous(periods: Sequence[Period], example: str) -> None:
    """Refuse names that, taken together, may mean something else than each does alone."""
    starts = np.array([start for start, _ in periods], "M8[D]")
    lengths = np.array([stop for _, stop in periods], "M8[D]") - starts
    months = starts.astype("M8[M]")
    days = set((starts - months).astype(int) + 1)
    one_day_a_month = (lengths.astype(int) <= 1).all() and len(days) == 1 < len(np.unique(months))
    if one_day_a_month and not days & {14, 15, 16}:
        raise InputError(
            f"The names, such as {example}, all have day {days.pop()} of a month, which may stand "
            f"for that day or for the whole month. {_STATE}"
        )
    years, month_numbers = np.divmod(months.astype(int), 12)
    if ((years + 1971) % 100 == month_numbers + 1).all() and len(set(years)) > 1:
        raise InputError(
            f"The names, such as {example}, may each be a month or a span of two years. {_STATE}"
        )
