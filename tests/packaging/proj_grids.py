"""Writes the packaged list of PROJ's geoid grids from a copy of PROJ's data.

python tests/packaging/proj_grids.py FOLDER
"""

import csv
import hashlib
import re
import sqlite3
import sys
from pathlib import Path

import tifffile
from pyproj.datadir import get_data_dir

LIST = Path(__file__).parents[2] / "sphpipe/formats/catalogue/proj_grids.csv"
GEOID = "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"
METADATA, COPYRIGHT = 42112, 33432


def rows(folder):
    database = sqlite3.connect(Path(get_data_dir()) / "proj.db")
    query = "SELECT proj_grid_name, old_proj_grid_name FROM grid_alternatives"
    old_names = {new: old for new, old in database.execute(query) if old and old != new}
    for path in sorted(Path(folder).glob("*.tif")):
        with tifffile.TiffFile(path) as file:
            tags = {tag.code: tag.value for tag in file.pages[0].tags}
        items = dict(re.findall(r'<Item name="(\w+)"[^>]*>([^<]*)', tags.get(METADATA, "")))
        if items.get("TYPE") == GEOID:
            content = path.read_bytes()
            credit = re.sub(r"\s*https?://\S*[^\s.]|^Derived from work (by )?", "", tags[COPYRIGHT])
            yield (
                path.name,
                old_names.get(path.name, ""),
                len(content),
                hashlib.sha256(content).hexdigest(),
                items.get("area_of_use", ""),
                credit.rstrip(".: "),
            )


if __name__ == "__main__":
    with LIST.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["name", "old_name", "size", "sha256", "area", "credit"])
        writer.writerows(rows(sys.argv[1]))
