"""RTCM 3 (RTCM 10403.3): frames, observations, ephemerides and station messages."""
