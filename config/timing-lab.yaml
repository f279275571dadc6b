# A timing laboratory: a calibrated receiver on the laboratory's time scale, for CGGTTS.
# Every number is an example: put in those of your own survey and calibration report.
# Try it with `gnssd check --config timing-lab.yaml`. docs/reference/configuration.md lists the timing keys.

output:
  directory: /var/lib/gnssd
  folders: [cggtts, clock, link, rinex, raw, state]

# tzdata keeps this file current, so that a new leap second needs no new release of gnssd.
# products:
#   leap_seconds_file: /usr/share/zoneinfo/leap-seconds.list

stations:
  XL01:
    source: tcp://receiver.lab.example:28784       # with clock steering off
    position: [3582104.765, 532590.175, 5232755.143]       # the marker, ECEF m
    ppp: {position: fixed, clock: maser}     # the carrier-phase clock, once there are precise products
    timing:
      phase_center: [3582105.29, 532589.73, 5232754.81]    # X, Y and Z in the CGGTTS header
      lab: XLAB
      lab_code: XL                  # these two make the file names, such as GZXL0160.389
      receiver_code: "01"
      tracks: [GPS L3P, GPS L1C, GLO L3P, GAL L3E, BDS L3B]
      reference: UTC(XLAB)
      calibration_id: 1001-2024
      internal_delay_ns:            # INT DLY: receiver and antenna
        GPS C1: 31.0
        GPS P1: 30.0
        GPS P2: 25.0
        GAL E1: 32.0
        GAL E5a: 27.0
        GLO P1: 28.0
        GLO P2: 24.0
        BDS B1I: 26.0
        BDS B3I: 22.0
      cable_delay_ns: 150.0         # CAB DLY: antenna to receiver
      reference_delay_ns: 40.0      # REF DLY: the time scale's reference point to the receiver

# With a second station, here or at another site, the daemon compares the two clocks live.
# links: [[XL01, XL02]]
