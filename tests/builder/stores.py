"""Two fields, and ways to watch and to break their builds."""

import sphpipe
from tests.oracle import random_coefficients

C, S = random_coefficients(30, 0)
MODEL = sphpipe.Model.from_arrays(C, S)
# A positive multiple would be stored as the same integers.
OTHER = sphpipe.Model.from_arrays(-2 * C, -2 * S)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
