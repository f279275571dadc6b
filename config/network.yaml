# The centre of a network: several stations, which share ephemerides, an ionosphere map and a Klobuchar refit.
# Try it with `gnssd check --config network.yaml`. docs/reference/configuration.md lists every key.

output:
  directory: /var/lib/gnssd
  # By default all folders are written. After a crash, raw and state let the daemon recover.
  folders: [rinex, clock, tec, roti, ionex, bias, klobuchar, position, quality, raw, state]
  rinex:
    hourly: true                    # every epoch
    daily_interval_s: 30

ionosphere:
  model: splines                    # or harmonics, with degree, order and mapping
  shells: 2
  grid_step_deg: 1                  # of the IONEX files; by default it suits the region

http:
  listen: "127.0.0.1:9710"

caster:                             # each station, and NEAR, VRS, VTEC and KLOBUCHAR; see docs/reference/caster.md
  listen: "127.0.0.1:2101"          # "0.0.0.0:2101" opens it to the network
  network: EXAMPLE
  # tls: {listen: "0.0.0.0:2102", certificate_file: fullchain.pem, key_file: privkey.pem}
  # public: [VTEC, KLOBUCHAR]       # with users, the rest needs a login
  # users:                          # `gnssd password` prints a hash
  #   surveyor: {password_hash: PASTE_IT_HERE, read: [NEAR, VRS]}
  #   phuket: {password_hash: PASTE_IT_HERE, upload: [PHKT]}   # for a station PHKT with `source: upload`

products:
  directory: /var/lib/gnssd-products               # product files put here are read as they arrive
  streams:
    EPHEMERIDES:                    # for stations that send none of their own
      source: ntrip://caster.example:2101/EPHEMERIDES

stations:
  BKOK:
    <<: &account                    # written once, and used again below
      username: network-centre
      password_env: CASTER_PASSWORD                # or password_file: /etc/gnssd/caster-password
      country: THA
    source: ntrips://caster.example/BKOK00THA0
  CMAI:
    <<: *account
    source: ntrips://caster.example/CMAI00THA0
  NKAI:
    <<: *account
    source: ntrip://old-caster.example:2101/NKAI
    ntrip_version: 1
  SGKA:
    source: tcp://receiver.sgka.example:5000       # the receiver's own TCP server
    silence_s: 30                   # connect again after so long without data
    country: THA
