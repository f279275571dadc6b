# One reference station, with its receiver on a serial port.
# Try it with `gnssd check --config station.yaml`. docs/reference/configuration.md lists every key.

output:
  directory: /var/lib/gnssd

http:
  listen: "127.0.0.1:9710"          # /metrics; "0.0.0.0:9710" opens it to the network

# Serves the stream to rovers on this host, and sends it on to another caster. See docs/reference/caster.md.
# caster:
#   listen: "127.0.0.1:2101"
#   push:
#     BKOK: {to: "ntrips://me@caster.example/BKOK00THA0", password_file: /etc/gnssd/push-password}

stations:
  BKOK:                             # the name in files and metrics
    # The receiver sends RTCM 3: MSM4 to MSM7, ephemerides, 1006 and 1033.
    # A path under by-id stays the same when the receiver is plugged in again.
    source: serial:///dev/serial/by-id/usb-receiver-if00?baud=115200

    # The rest is optional, and overrules what the stream says.
    position: [-1132915.1, 6092528.6, 1504633.3]   # the marker, ECEF m; else the stream's, or a survey
    country: THA
    agency: Example Survey Department
    antenna:
      type: TRM57971.00
      radome: NONE
      offset_enu_m: [0.0, 0.0, 0.1]                # from the marker to the antenna's reference point
