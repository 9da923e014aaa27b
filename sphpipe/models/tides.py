"""The permanent tide, which moves C20 alone (IERS Conventions 2010, section 6.2.2)."""

from __future__ import annotations

_PERMANENT_TIDE = 4.4228e-8 * -0.31460
# The Earth's response, as in EGM2008.
_LOVE_NUMBER = 0.3

TIDE_SYSTEMS = {
    "tide_free": 0.0,
    "zero_tide": _LOVE_NUMBER * _PERMANENT_TIDE,
    "mean_tide": (1 + _LOVE_NUMBER) * _PERMANENT_TIDE,
}
"""The 4π coefficient C20 in each system, less its tide-free value."""
