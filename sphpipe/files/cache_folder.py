"""The folder in which sphpipe keeps what it can compute or download again."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """``SPHPIPE_CACHE_DIR``, or else the platform's cache folder. It may not exist yet."""
    if folder := os.environ.get("SPHPIPE_CACHE_DIR"):
        return Path(folder).expanduser().absolute()
    from platformdirs import user_cache_path

    return user_cache_path("sphpipe", appauthor=False)
