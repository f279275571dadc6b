# One file for all nodes of a cluster: two workers share the stations, and a third node makes the map.
# Try it with `gnssd check --config cluster.yaml`. docs/reference/cluster.md explains it.

cluster:
  name: example                     # clusters with different names can share a broker
  servers: [nats://127.0.0.1:4222]  # tls://nats.example:4222 on a network
  # username: gnssd
  # password_credential: nats       # /etc/gnssd/credentials/nats
  # ca_file: nats-ca.pem
  nodes:                            # `gnssd run --node NAME`; on different machines they need no ports here
    centre: {role: network, http_listen: "127.0.0.1:9710", caster_listen: "127.0.0.1:2101"}
    worker1: {http_listen: "127.0.0.1:9711", caster_listen: "127.0.0.1:2111"}
    worker2: {http_listen: "127.0.0.1:9712", caster_listen: "127.0.0.1:2112"}

output:
  directory: /var/lib/gnssd         # each node writes to a folder of its name in here

caster:                             # every node serves every mountpoint
  network: EXAMPLE

baselines: [[BKOK, PTUM]]           # these two stay on one worker

stations:
  BKOK: {source: "ntrip://caster.example:2101/BKOK00THA0", country: THA}
  PTUM: {source: "ntrip://caster.example:2101/PTUM00THA0", country: THA}
  CMAI: {source: "ntrip://caster.example:2101/CMAI00THA0", country: THA}
  SGKA: {source: "tcp://receiver.sgka.example:5000", country: THA}
  ROOF:
    source: serial:///dev/ttyUSB0?baud=115200
    node: worker1                   # the receiver is plugged in there
    country: THA
