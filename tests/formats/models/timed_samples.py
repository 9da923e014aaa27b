"""Small files of the formats that know of time."""

_ICGEM = """begin_of_head
product_type gravity_field
earth_gravity_constant 3.986e14
radius 6378136.3
max_degree 1
end_of_head
gfc 0 0 1.0 0.0
"""

ICGEM1 = (
    _ICGEM
    + """gfct 1 0 2.0 0.0 20050101
dot 1 0 0.5 0.0
acos 1 0 0.3 0.0 1.0
asin 1 0 0.7 0.0 1.0
gfct 1 1 3.0 4.0 20040702
trnd 1 1 0.1 0.2
acos 1 1 0.4 0.5 1.0
asin 1 1 0.6 0.8 1.0
"""
)

ICGEM2 = (
    _ICGEM
    + """gfct 1 0 2.0 0.0 20000101.0000 20010702.1200
trnd 1 0 0.5 0.0 20000101.0000 20010702.1200
gfct 1 0 5.0 0.0 20010702.1200 20100101.0000
trnd 1 0 0.2 0.0 20010702.1200 20100101.0000
gfct 1 1 3.0 4.0 20000101.0000 20100101.0000
trnd 1 1 0.1 0.2 20000101.0000 20100101.0000
acos 1 1 0.4 0.5 20000101.0000 20100101.0000 0.8
asin 1 1 0.6 0.8 20000101.0000 20100101.0000 0.8
"""
)

_GRACE = """GRCOF2 2 0 -.48E-03 0.00E+00 0.1E-12 0.0E+00 20100201.0000 20100301.0000 ynnn
GRCOF2 2 1 0.20E-09 0.10E-08 0.1E-12 0.1E-12 20100201.0000 20100301.0000 yynn
GRCOF2 2 2 0.24E-05 -.14E-05 0.1E-12 0.1E-12 20100201.0000 20100301.0000 yynn
"""

GRACE = (
    """header:
  dimensions:
    degree : 2
  non-standard_attributes:
    normalization : fully normalized
    permanent_tide_flag : inclusive
    earth_gravity_param :
      units : m3/s2
      value : 3.9860044150E+14
    mean_equator_radius :
      value : 6.3781363000E+06
# End of YAML header
"""
    + _GRACE
)

OLD_GRACE = (
    """FIRST GSM-2_2010032-2010059_0028_EIGEN_G---_0005 SHM     GFZ POTSDAM  20120101
CMMNT A generated month
EARTH 0.3986004415E+15 0.6378136300E+07
SHM       2    2 1.00 fully normalized exclusive permanent tide
"""
    + _GRACE
)

SHC = """# A generated model
1 1 3 2 1
2000.0 2005.0 2010.0
1 0 -300.0 -290.0 -270.0
1 1 -20.0 -10.0 -10.0
1 -1 50.0 40.0 20.0
"""

# The three coefficients are τ², τ and 1, where τ = t − 2000.
SPLINE = """1 1 5 3 2
2000.0 2001.0 2002.0 2003.0 2004.0
1 0 0.0 1.0 4.0 9.0 16.0
1 1 0.0 1.0 2.0 3.0 4.0
1 -1 1.0 1.0 1.0 1.0 1.0
"""

IGRF = """# A generated model, degree n=1,1
c/s deg ord DGRF IGRF SV
g/h n m 2000.0 2005.0 2005-10
g 1 0 -300.0 -290.0 4.0
g 1 1 -20.0 -10.0 0.0
h 1 1 50.0 40.0 -4.0
"""

WMM = """    2005.0            WMM-2005        10/18/2004
  1  0  -290.0   0.0   4.0   0.0
  1  1   -10.0  40.0   0.0  -4.0
  2  0     1.0   0.0   0.0   0.0
  2  1     2.0   3.0   0.0   0.0
  2  2     4.0   5.0   0.0   0.0
999999999999999999999999999999999999999999999999
"""

SAMPLES = {
    "icgem 1": ICGEM1,
    "icgem 2": ICGEM2,
    "grace yaml": GRACE,
    "grace old": OLD_GRACE,
    "shc linear": SHC,
    "shc spline": SPLINE,
    "igrf table": IGRF,
    "wmm cof": WMM,
}


def dipole(model):
    return [model.c[1, 0], model.c[1, 1], model.s[1, 1]]


BLANK_DATES = """FIRST                                            SHM     NOWHERE      20050315
EARTH 0.3986004415D+15 0.6378136460D+07
SHM       2    2 1.00 fully normalized exclusive permanent tide
GRCOF2    0    0 0.1000D+01 0.0000D+00 0.0000D+00 0.0000D+00                             nnnn
GRCOF2    2    0 -.4800D-03 0.0000D+00 0.0000D+00 0.0000D+00                             ynnn
GRDOTA    2    0 0.1000D-10 0.0000D+00 0.0000D+00 0.0000D+00 19970101                    nnnn
GRCOF2    2    1 0.0000D+00 0.0000D+00 0.0000D+00 0.0000D+00                             yynn
GRCOF2    2    2 0.2400D-05 -.1400D-05 0.0000D+00 0.0000D+00                             yynn
"""

GRGS = """FIELD - MADEUP, VERSION : A
         AE                  1/F                 GM                 OMEGA
0.63781364600000E+070.29825765000000E+030.39860044150000E+150.72921150000000E-04
REFERENCE DATE : 1997.00
MAXIMAL DEGREE :   2     Sigmas calibration factor : .5000E+01 (applied)
 L  M DOT         CBAR                SBAR             SIGMA C      SIGMA S  LIB
  2  0DOT 0.10000000000000E-10 0.00000000000000E+00  .100000E-11  .000000E+00 00
  2  0   -0.48000000000000E-03 0.00000000000000E+00  .200000E-10  .000000E+00 00
  2  1     .20000000000000E-09  .10000000000000E-08  .200000E-10  .200000E-10 00
  2  2    0.24000000000000E-05-0.14000000000000E-05  .100000E-10  .100000E-10 00
"""

GEOMAG = """     DGRF95  1995.00  1  0  0 1995.00 2000.00   -1.0  600.0           DGRF95   0
 1  0   -300.00      0.00      0.00      0.00                         DGRF95   1
 1  1    -20.00     50.00      0.00      0.00                         DGRF95   2
   IGRF2000  2000.00  2  1  0 2000.00 2005.00   -1.0  600.0         IGRF2000   0
 1  0   -290.00      0.00      4.00      0.00                       IGRF2000   1
 1  1    -10.00     40.00      0.00     -4.00                       IGRF2000   2
 2  0      1.00      0.00      0.00      0.00                       IGRF2000   3
 2  1      2.00      3.00      0.00      0.00                       IGRF2000   4
 2  2      4.00      5.00      0.00      0.00                       IGRF2000   5
"""


def month(step=0.0, period="", name="Monthly"):
    """An ICGEM file of one month, whose C22 is 2.4e-6 plus `step` times 1e-10."""
    return f"""{period}
begin_of_head
product_type gravity_field
modelname {name}
earth_gravity_constant 3.986004415e14
radius 6378136.3
max_degree 2
tide_system zero_tide
end_of_head
gfc 0 0 1 0
gfc 2 0 -4.8416e-4 0
gfc 2 1 0 0
gfc 2 2 {2.4e-6 + 1e-10 * step} -1.4e-6
"""
