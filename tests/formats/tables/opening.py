from sphpipe.coordinates.names import ANGLES
from sphpipe.coordinates.reader import CoordinateRequest
from sphpipe.formats.tables import open_table as read


def open_table(location, wanted, encoding=None, **formats):
    """A table that is ready to give the coordinates in `wanted`, as the command opens it."""
    table = read.open_table(location, {role: wanted[role] for role in ANGLES}, encoding)
    others = {role: choice for role, choice in wanted.items() if role not in ANGLES}
    return table.including(
        CoordinateRequest.of_options(others, table.names, str(location), **formats)
    )
