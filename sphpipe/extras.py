"""The optional packages, and the command that installs them."""

import importlib
import shutil
import sys
from importlib.util import find_spec
from types import ModuleType

from sphpipe.errors import InputError

# As in pyproject.toml, which is not installed. A test holds the two equal.
REQUIREMENTS = {
    "azure": ["adlfs>=2026.2"],
    "excel": ["openpyxl>=3.1.5", "python-calamine>=0.3"],
    "gcs": ["gcsfs>=2025.3.2"],
    "geo": ["pyogrio>=0.10", "pyproj>=3.6.1", "shapely>=2.0.6"],
    "geotiff": ["imagecodecs>=2024.9", "tifffile>=2024.9"],
    "grib": ["eccodes>=2.39"],
    "healpix": ["astropy>=6.1"],
    "http": ["aiohttp>=3.10"],
    "icechunk": ["icechunk>=1.1.21"],
    "lidar": ["laspy>=2.5", "lazrs>=0.6", "pyproj>=3.6.1"],
    "netcdf": ["h5netcdf>=1.4", "h5py>=3.11"],
    "plot": ["matplotlib>=3.8.4"],
    "raster": ["pyproj>=3.6.1", "rasterio>=1.4", "tifffile>=2024.9"],
    "s3": ["s3fs>=2026.2"],
}


def install_command(extra: str) -> str:
    """A shell command that adds an extra's packages to the running environment, from any folder.

    It never names sphpipe: in a package index, that name may be someone else's.
    """
    # A bare `python` is another one unless the environment is activated.
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable or "python"
    packages = " ".join(f'"{requirement}"' for requirement in REQUIREMENTS[extra])
    # The environments that uv makes have no pip.
    if not find_spec("pip") and shutil.which("uv"):
        return f"uv pip install --python {python} {packages}"
    return f"{python} -m pip install {packages}"


def needed(module: str, extra: str, location: object, use: str = "reading") -> ModuleType:
    """Import an optional library, or raise an error that names the extra to install."""
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{location}: {use} it needs {module}, which cannot be imported ({error}). "
            f"Install it with: {install_command(extra)}"
        ) from None
