"""A look at a few blocks of a table, from which its plans are chosen."""

from __future__ import annotations

from itertools import islice

from sphpipe.formats.tables.parquet import ParquetTable
from sphpipe.formats.tables.table import Block, PointTable
from sphpipe.on_demand.point_summary import PointSummary
from sphpipe.query.planner import SAMPLED_BLOCKS, sample_indices


def sample_blocks(table: PointTable) -> tuple[int, list[Block]]:
    """An estimate of the number of blocks, and a few of them."""
    if isinstance(table, ParquetTable):
        pieces = (table.pieces[k] for k in sample_indices(len(table.pieces)))
        return len(table.pieces), [block for x in pieces for block in islice(x.blocks(), 1)]
    # Other tables can only be read from the start.
    blocks = [load() for load in islice(table.blocks(), SAMPLED_BLOCKS)]
    count = round(len(blocks) * table.extent / max(sum(block.extent for block in blocks), 1))
    # The length of a pipe or of packed text is unknown.
    return max(count, len(blocks)), blocks


def table_summary(table: PointTable) -> PointSummary:
    """The number, heights and extent of a table's points, as far as a few blocks show them."""
    loads = list(islice(table.blocks(), SAMPLED_BLOCKS + 1))
    whole = len(loads) <= SAMPLED_BLOCKS
    parquet = isinstance(table, ParquetTable) and not whole
    blocks = sample_blocks(table)[1] if parquet else [load() for load in loads[:SAMPLED_BLOCKS]]
    known = [block.coordinates() for block in blocks]
    count: float = sum(len(each["lat"]) for each in known)
    if not whole:
        seen = max(sum(block.extent for block in blocks), 1)
        count = max(count * table.extent / seen, count + 1) if table.extent else float("inf")
    return PointSummary.of_blocks(known, count, "height" in table.columns)
