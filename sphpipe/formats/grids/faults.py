"""Errors that the grid readers share: damaged files, oversized shapes and missing libraries."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from sphpipe.errors import InputError, SphpipeError
from sphpipe.files.location import Location

# A global grid of 30″ has 0.93e9 nodes.
MAX_NODES = 1 << 30
MAX_SLICES = 1 << 22


def damaged(location: Location, problem: str) -> InputError:
    """The error for a file that is not as its format demands."""
    return InputError(f"{location}: {problem}. The file is cut short or damaged: fetch it again.")


@contextmanager
def explained(location: Location, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into an error that names the file."""
    try:
        yield
    except SphpipeError:
        raise
    except MemoryError:
        raise InputError(
            f"{location}: reading it takes more memory than is free. If it is not damaged, "
            "use a coarser grid or a larger machine."
        ) from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise damaged(location, f"cannot be read as {kind} ({cause})") from error


def check_size(location: Location, nodes: tuple[int, ...], leading: tuple[int, ...] = ()) -> None:
    """Refuse a shape beyond the limits, before anything is allocated for it."""
    for shape, limit, unit in ((nodes, MAX_NODES, "nodes"), (leading, MAX_SLICES, "slices")):
        if math.prod(shape) > limit or 0 in shape:
            raise InputError(
                f"{location} claims {' × '.join(f'{size:,}' for size in shape)} {unit}, and from "
                f"1 to {limit:,} can be read. If it is not damaged, open it with xarray and pass "
                "a part of it to sphpipe.build."
            )
