"""Small files that pass for the catalogue's."""

import struct

import numpy as np

from tests.formats.models import test_geographiclib as pair
from tests.formats.models import timed_samples

# Of degree 4, 2 and 1.
EGM = {
    "egm2008.egm.cof": pair.COF.replace(b"SAMPLE-A", b"EGM2008A"),
    "egm2008.egm": pair.EGM.replace("SAMPLE-A", "EGM2008A").encode(),
}
WMM = timed_samples.WMM.replace("2005", "2025").encode()
IGRF = timed_samples.IGRF.encode()


def gtx(height):
    return struct.pack(">4d2i", -90, 0, 45, 45, 5, 8) + np.full(40, height, ">f4").tobytes()


def put(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
