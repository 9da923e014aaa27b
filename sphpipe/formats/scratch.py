"""Files in the temporary folder, for libraries that need a path or read out of order."""

import atexit
import shutil
import tempfile
from pathlib import Path

from sphpipe.errors import AccessError, SphpipeError
from sphpipe.files.local import LocalPath
from sphpipe.files.location import Location


def on_disk(location: Location, suffix: str = "") -> LocalPath:
    """A copy of a file, shown under the original's name and kept until exit."""
    folder = tempfile.mkdtemp(prefix="sphpipe-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    copy = LocalPath(Path(folder, f"copy{suffix}"), str(location))
    try:
        with location.open() as source, copy.path.open("wb") as target:
            shutil.copyfileobj(source, target, 1 << 20)
    except SphpipeError:
        raise
    except OSError as error:
        raise AccessError(
            f"{location}: cannot copy it to {folder}: {error.strerror or error}. "
            "Set TMPDIR to a folder with room."
        ) from None
    return copy
