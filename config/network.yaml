# A small network for the other examples in this folder: two leaves, each cabled to two spines.
#
#   lowtide check config/network.yaml
#   lowtide plan config/network.yaml
version: 1
name: example

policy:
  max_utilization: 0.8         # a state carries at most this share of its rate
  sleep: keep_redundant        # nodes that had two link-disjoint paths still have two
  forwarding: native           # your routing daemon routes; lowtide picks the links that it may use, and their rates
  survive: single_cut          # the loss of any one link overloads nothing that full power would not
  max_extra_hops: 3            # how much longer than at full power a path may be

# Watts are for one port. lowtide models power from these figures, and meters nothing.
# The built-in profiles, such as `copper` below, need no entry here.
profiles:
  fabric:
    source: "Wedge 100G switch: Jacob, Lim, Vanbever, HotCarbon 2023"
    speed_control: force       # these links do not negotiate, so both ends are told the speed
    retrain: 5s                # how long carrier is usually lost at a change of speed
    retrain_timeout: 60s       # after this long the change is rolled back
    sleep_watts: 0
    states:
      - {rate: 10G, watts: 0.31, fec: "off"}
      - {rate: 25G, watts: 0.52, fec: baser}
      - {rate: 100G, watts: 1.57, fec: rs}

nodes:
  - name: leaf1
    chassis_watts: 108         # lets results show the saving as a share of the whole box
    prefixes: [10.1.0.0/24, "2001:db8:1::/48"]  # the addresses behind this node
    edge_ports:                # ports that face hosts; their counters tell where traffic enters
      - {name: swp1, profile: fabric}
      # A host's port cannot be drained. This one may lose carrier for seconds to change its speed.
      - {name: swp2, profile: copper, allow_outage: true}
  - name: leaf2
    chassis_watts: 108
    prefixes: [10.2.0.0/24, "2001:db8:2::/48"]
    edge_ports:
      - {name: swp1, profile: fabric}
  - {name: spine1, chassis_watts: 108}
  - {name: spine2, chassis_watts: 108}

links:
  - {name: leaf1-spine1, endpoints: ["leaf1:swp49", "spine1:swp1"], profile: fabric}
  - {name: leaf1-spine2, endpoints: ["leaf1:swp50", "spine2:swp1"], profile: fabric}
  - {name: leaf2-spine1, endpoints: ["leaf2:swp49", "spine1:swp2"], profile: fabric}
  - {name: leaf2-spine2, endpoints: ["leaf2:swp50", "spine2:swp2"], profile: fabric}
  - {name: spines, endpoints: ["spine1:swp32", "spine2:swp32"], profile: fabric}

# For `lowtide plan`. The daemon measures the traffic itself.
demands:
  - {from: leaf1, to: leaf2, rate: 12G}
  - {from: leaf2, to: leaf1, rate: 2.5G}
