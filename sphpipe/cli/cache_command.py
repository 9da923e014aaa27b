"""``sphpipe cache``."""

import time
from typing import Annotated

from typer import Option


def cache(
    clear: Annotated[
        bool, Option("--clear", help="Delete the tiles and abandoned downloads. Models stay.")
    ] = False,
) -> None:
    """Show the tiles that eval has kept for later runs, or delete them."""
    from sphpipe.display import size_text
    from sphpipe.formats.catalogue.download import remove_abandoned
    from sphpipe.formats.catalogue.inventory import download_folder
    from sphpipe.on_demand.disk_cache import DiskCache

    disk = DiskCache.current()
    entries = disk.entries()
    held = size_text(sum(entry.size for entry in entries))
    if clear:
        disk.clear()
        remove_abandoned()
        print(f"Deleted {held} of tiles from {disk.folder}")
        return
    print(f"Tiles: {held} of at most {size_text(disk.limit)}, in {disk.folder}")
    for entry in entries:
        used = time.strftime("%Y-%m-%d %H:%M", time.localtime(entry.used))
        print(f"  {size_text(entry.size):>9}  {used}  {entry.about}")
    downloads = [path for path in download_folder().rglob("*") if path.is_file()]
    size = size_text(sum(path.stat().st_size for path in downloads))
    print(f"Downloads: {size}, in {download_folder()}")
