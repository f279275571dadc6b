"""Physical constants, with the values that IS-GPS-200 and WGS 84 fix."""

LIGHT_M_S = 299_792_458.0
LIGHT_MILLISECOND_M = LIGHT_M_S / 1000
EARTH_ROTATION_RAD_S = 7.2921151467e-5
WGS84_RADIUS_M = 6_378_137.0
WGS84_FLATTENING = 1 / 298.257223563

# First-order group delay of one TEC unit: this over the frequency squared gives metres.
IONOSPHERE_M_HZ2_PER_TECU = 40.3e16
