"""Values as new columns of a pandas or Dask table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, PointError
from sphpipe.field.inputs.kinds import is_lazy, is_series
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.points import Points, check_numeric
from sphpipe.store.description import Description, Dimension

MOST_COLUMNS = 10_000


def value_columns(description: Description, name: str | None) -> list[str]:
    """One column name per layer: the field's name, then the layer's labels."""
    if description.layers > MOST_COLUMNS:
        raise InputError(
            f"The field has {description.layers} layers, and a table takes at most "
            f"{MOST_COLUMNS} new columns. Use evaluate(), or build from fewer layers."
        )
    labels = product(*map(_label_texts, description.dimensions))
    return ["_".join([*filter(None, [name or description.name]), *layer]) for layer in labels]


def _label_texts(dimension: Dimension) -> list[str]:
    labels = dimension.labels
    if labels is None:
        texts = []
    elif labels.dtype.kind == "M":
        texts = list(np.datetime_as_string(labels, unit="auto"))
    else:
        texts = [str(x).removesuffix(".0") if labels.dtype.kind == "f" else str(x) for x in labels]
    return texts if len(set(texts)) == dimension.size else list(map(str, range(dimension.size)))


@dataclass(frozen=True)
class Assignment:
    """How to read a pandas table's coordinates, named in `roles`, and which columns to add."""

    points: Callable[[Any], Points]
    roles: Sequence[str]
    columns: Sequence[str]

    def check(self, table: Any) -> None:
        """Refuse a table that already has one of the new columns."""
        if taken := [column for column in self.columns if column in table.columns]:
            raise InputError(f"The table already has a column {taken[0]!r}. Pass another name=.")

    def append(self, table: Any, values: FloatArray) -> Any:
        """A shallow copy of a pandas table with `values`, of shape (column, row), appended."""
        table = table.copy(deep=False)
        by_column = values.reshape(len(self.columns), len(table))
        if len(self.columns) > 64:
            import pandas as pd

            # pandas slows down, and warns, when many columns are added one by one.
            new = pd.DataFrame(by_column.T, index=table.index, columns=self.columns)
            return pd.concat([table, new], axis=1)
        for column, column_values in zip(self.columns, by_column, strict=True):
            table[column] = column_values
        return table


def _assign_partition(table: Any, evaluator: Evaluator, assignment: Assignment) -> Any:
    from sphpipe.query.graph import check_type

    values = check_type(_values(table, evaluator, assignment), evaluator.dtype)
    return assignment.append(table, values)


def _values(table: Any, evaluator: Evaluator, assignment: Assignment) -> FloatArray:
    try:
        return evaluator(assignment.points(table))
    except PointError as error:
        raise InputError(f"row {table.index[error.index]}: {error.problem}") from None


def assign(table: Any, evaluator: Evaluator, assignment: Assignment, plan: str) -> Any:
    """The table with the values appended; lazy if the table is."""
    assignment.check(table)
    if not is_lazy(table):
        return assignment.append(table, _values(table, evaluator, assignment))
    from sphpipe.query.dask_blocks import Blocks
    from sphpipe.query.graph import in_graph, planned_shuffle

    # The optimiser may merge partitions, so a shuffle must count those that it leaves.
    optimized = cache(table.optimize)
    values = planned_shuffle(
        plan,
        evaluator,
        assignment.roles,
        lambda: Blocks.of(optimized()).map(_coordinates, assignment=assignment),
    )
    meta = assignment.append(table._meta, np.empty(0, evaluator.dtype))
    if values is not None:
        joined = Blocks.of(optimized()).map(_append, values, assignment=assignment)
        return joined.to_frame(meta, optimized().divisions)
    light = evaluator.location and not (evaluator.time_basis or evaluator.on_demand)
    field = evaluator if light else in_graph(evaluator)
    return table.map_partitions(
        _assign_partition, field, assignment, meta=meta, enforce_metadata=False
    )


def _coordinates(table: Any, assignment: Assignment) -> Points:
    return assignment.points(table)


def _append(table: Any, values: FloatArray, assignment: Assignment) -> Any:
    return assignment.append(table, values)


def evaluate_series(evaluator: Evaluator, points: Points, plan: str) -> Any:
    """The values at pandas or Dask Series: a Series, or a DataFrame for leading dimensions."""
    table, constants = joined(points)
    varying, columns = list(table.columns), value_columns(evaluator.description, None)
    # Numbers cannot collide with the names of the value columns.
    table.columns = range(len(varying))
    for role, dtype in zip(varying, table.dtypes, strict=True):
        if role != "time":
            check_numeric(role, dtype)
    in_order = partial(_in_order, tuple(varying), constants)
    assignment = Assignment(in_order, [*varying, *constants], columns)
    result = assign(table, evaluator, assignment, plan)
    return result[columns] if evaluator.shape else result[columns[0]]


def joined(points: Points) -> tuple[Any, Points]:
    """One table of the Series among the points, lazy if they are; and the other, single values."""
    constants = {name: values for name, values in points.items() if np.ndim(values) == 0}
    columns = {name: values for name, values in points.items() if name not in constants}
    lazy = any(is_series(values) and is_lazy(values) for values in columns.values())
    return _lazy_frame(columns) if lazy else _frame(**columns), constants


def _in_order(roles: Sequence[str], constants: Points, table: Any) -> Points:
    return {role: table[k] for k, role in enumerate(roles)} | dict(constants)


def _frame(**columns: Any) -> Any:
    import pandas as pd

    index = next(values.index for values in columns.values() if isinstance(values, pd.Series))
    for name, values in columns.items():
        if np.shape(values) != index.shape:
            raise InputError(
                f"{name} has shape {np.shape(values)}, beside a Series of {len(index)} points. "
                "Give one value of each per point."
            )
        if isinstance(values, pd.Series) and not values.index.equals(index):
            raise InputError(
                f"{name} has another index than the other coordinates. Align the Series, "
                "or pass their .to_numpy() to pair them by position."
            )
    arrays = {k: v.array if isinstance(v, pd.Series) else v for k, v in columns.items()}
    return pd.DataFrame(arrays, index=index, copy=False)


def _lazy_frame(columns: Points) -> Any:
    import dask.dataframe as dd

    series = list(columns.values())
    if not all(isinstance(each, dd.Series) for each in series) or (
        len({each.divisions for each in series}) > 1
    ):
        raise InputError(
            "Dask Series go only with scalars and with Series of the same partitions. "
            "Put the coordinates in one table and use assign()."
        )
    meta = _frame(**{name: each._meta for name, each in columns.items()})
    return dd.map_partitions(_paired, tuple(columns), *series, meta=meta, align_dataframes=False)


def _paired(names: Sequence[str], *series: Any) -> Any:
    return _frame(**dict(zip(names, series, strict=True)))
