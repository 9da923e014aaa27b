import io

import numpy as np
import pandas as pd
import pytest

from sphpipe.coordinates.reader import CoordinateRequest
from sphpipe.field.inputs.frames import FrameColumns
from sphpipe.files.locate import locate
from tests.formats.tables.opening import open_table

ROLES = ("lat", "lon", "height", "time")


@pytest.fixture(scope="module", params=["command", "assign"])
def read(request, tmp_path_factory):
    """Gives the coordinates of a CSV text: as the command reads it, or through pandas."""
    path = tmp_path_factory.mktemp("coordinates") / "points.csv"

    def by_command(text, *roles, **options):
        path.write_text(text, encoding="utf-8")
        wanted = {role: options.pop(role, None) for role in ("lat", "lon", *roles)}
        if isinstance(parts := wanted.get("time"), list):
            wanted["time"] = ",".join(parts) + ","
        blocks = [x().coordinates() for x in open_table(locate(path), wanted, **options).blocks()]
        return {role: np.concatenate([each[role] for each in blocks]) for role in wanted}

    def by_assign(text, *roles, **options):
        table = pd.read_csv(io.StringIO(text))
        chosen = {role: options.pop(role, None) for role in ROLES}
        points = FrameColumns.find(
            table, chosen, roles, request=CoordinateRequest(**options)
        ).points(table)
        return {role: np.asarray(values) for role, values in points.items()}

    return by_command if request.param == "command" else by_assign
