"""The permanent tide, which moves C20 alone: Petit and Luzum (2010), IERS Conventions, §6.2.2."""

from __future__ import annotations

import re

from sphpipe.errors import InputError

_PERMANENT_TIDE = 4.4228e-8 * -0.31460
# The Earth's response, as in EGM2008.
_LOVE_NUMBER = 0.3

TIDE_SYSTEMS = {
    "tide_free": 0.0,
    "zero_tide": _LOVE_NUMBER * _PERMANENT_TIDE,
    "mean_tide": (1 + _LOVE_NUMBER) * _PERMANENT_TIDE,
}
"""The 4π coefficient C20 in each system, less its tide-free value."""

# By their letters alone, as files write "zero tide", "zero-tide" and "ZeroTide".
_SPELLINGS = {
    "tidefree": "tide_free",
    "conventionaltidefree": "tide_free",
    "zerotide": "zero_tide",
    "meantide": "mean_tide",
    "unknown": None,
}


def checked_tide_system(name: str | None) -> str | None:
    """Any usual spelling of a tide system as "tide_free", "zero_tide", "mean_tide" or None."""
    if name is None:
        return None
    letters = re.sub(r"[\s_-]|system$", "", name.lower())
    if letters not in _SPELLINGS:
        raise InputError(
            f"Unknown tide system {name!r}. Choose 'tide_free', 'zero_tide' or 'mean_tide'."
        )
    return _SPELLINGS[letters]
