"""What is wrong with a store, and where."""

from __future__ import annotations

from dataclasses import dataclass

from sphpipe.store.tiled_array import TiledArray


@dataclass(frozen=True)
class Fault:
    """One fault of a store, as a sentence: `place` begins it and `problem` ends it."""

    place: str
    problem: str

    @classmethod
    def in_chunk(cls, array: TiledArray, layer: int, tile: int, problem: str) -> Fault:
        """A fault whose place is a chunk's key and the latitudes and longitudes that it holds."""
        tiling = array.tiling
        row, column = divmod(tile, tiling.counts[1])
        rows, columns = tiling.interior(tile)
        lat = tiling.grid.lat.degrees(tiling.rows(row)[rows])
        lon = tiling.grid.lon.degrees(tiling.columns(column)[columns])
        box = f"latitude {lat[0]:g}° to {lat[-1]:g}°, longitude {lon[0]:g}° to {lon[-1]:g}°"
        if getattr(tiling.grid, "crs", None):
            box = f"y {lat[0]:.10g} to {lat[-1]:.10g}, x {lon[0]:.10g} to {lon[-1]:.10g}"
        return cls(f"{array.chunk_key(layer, tile)} ({box})", problem)

    def within(self, folder: str) -> Fault:
        """The same fault, with its place prefixed by a term's folder."""
        return Fault(f"{folder}/{self.place}", self.problem)

    def __str__(self) -> str:
        return f"{self.place} {self.problem}"
