# Every key of the network file, none at its default.
version: 1
name: every-key
policy:
  max_utilization: 0.7
  duplex: shared
  sleep: keep_connected
  forwarding: per_pair
  max_extra_hops: 3
profiles:
  dac:
    sleep_watts: 0.02
    states:
      - {rate: 10G, watts: 0.1, fec: "off"}
      - {rate: 25G, watts: 0.2, fec: baser}
      - {rate: 40G, watts: 0.3, fec: auto}
      - {rate: 50G, watts: 0.37, fec: llrs}
      - {rate: 100G, watts: 0.53, fec: rs}
    speed_control: force
    retrain: 3s
    retrain_timeout: 40s
    module_power: true
    source: made up for this file
    guess: true
nodes:
  - name: a
    prefixes: [10.0.0.0/24, "fd00:a::/64"]
    edge_ports: [{name: eth0, profile: copper, allow_outage: true}]
    chassis_watts: 320
    position: [8.5, 47.4]
  - {name: b, prefixes: [10.1.0.0/24], chassis_watts: 108, position: [7.4, 46.9]}
  - {name: c, prefixes: [10.2.0.1], chassis_watts: 285, position: [6.1, 46.2]}
  - {name: d, managed: false, chassis_watts: 267, position: [9, 46]}
links:
  - {name: ab, endpoints: ["a:swp1", "b:swp1"], profile: dac, allow_outage: true}
  - {name: bc, endpoints: ["b:swp2", "c:swp2"], profile: wedge, pin: 25G}
  - {name: ca, endpoints: ["c:swp3", "a:swp3"], profile: ncs55}
  - {name: ab2, endpoints: ["a:swp4", "b:swp4"], profile: nexus9336-dac, pin: sleep}
  - {name: bd, endpoints: ["b:swp5", "d:swp5"], profile: nexus9336-lr, failed: true}
  - {name: cd, endpoints: ["c:swp6", "d:swp6"], profile: arista7280-fr4}
  - {name: ad, endpoints: ["a:swp7", "d:swp7"], profile: square}
demands:
  - {from: a, to: b, rate: 12G}
  - {from: c, to: a, rate: 2.5G}
