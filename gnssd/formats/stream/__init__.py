"""A receiver's port: RTCM 3, UBX, SBF and NovAtel frames in any mix."""
