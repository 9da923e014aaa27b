"""Legendre needlets on cubature grids.

Equations and sections are those of Ivanov and Petrushev (2015).
"""

from sphpipe.methods.spherical_needlets.cubature import Cubature
from sphpipe.methods.spherical_needlets.kernel import NeedletKernel
from sphpipe.methods.spherical_needlets.needlets import SphericalNeedlets

__all__ = ["Cubature", "NeedletKernel", "SphericalNeedlets"]
