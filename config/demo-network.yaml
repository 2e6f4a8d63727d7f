# An invented campus: a border router, two data centres, and six buildings that each have two or three uplinks.
version: 1
name: campus

policy:
  max_utilization: 0.8         # a state carries at most this share of its rate
  sleep: keep_redundant        # nodes that had two link-disjoint paths keep two
  forwarding: native           # the routing daemon routes, and lowtide picks the links that it may use
  survive: single_cut          # with room for the loss of any one link
  max_extra_hops: 3            # no path grows by more than this

profiles:
  wedge:                       # watts are per port, and a link has two
    source: Wedge 100G switch; Jacob, Lim and Vanbever, HotCarbon 2023
    sleep_watts: 0
    states:
      - {rate: 10G, watts: 0.31}
      - {rate: 25G, watts: 0.52}
      - {rate: 100G, watts: 1.57}

# chassis_watts is what a box draws without its ports. position places it on maps.
nodes:
  - {name: border, chassis_watts: 108, position: [0, 0.4]}
  - {name: dc1, chassis_watts: 108, position: [-2, -1]}
  - {name: dc2, chassis_watts: 108, position: [2, -1]}
  - {name: science, chassis_watts: 108, position: [-5, 0]}
  - {name: engineering, chassis_watts: 108, position: [-4.5, -3]}
  - {name: library, chassis_watts: 108, position: [-1.6, -4.2]}
  - {name: medicine, chassis_watts: 108, position: [1.6, -4.2]}
  - {name: arts, chassis_watts: 108, position: [4.5, -3]}
  - {name: halls, chassis_watts: 108, position: [5, 0]}

links:
  # The core
  - {name: border-dc1, endpoints: ["border:swp1", "dc1:swp1"], profile: wedge}
  - {name: border-dc2, endpoints: ["border:swp2", "dc2:swp1"], profile: wedge}
  - {name: dc1-dc2-a, endpoints: ["dc1:swp2", "dc2:swp2"], profile: wedge}
  - {name: dc1-dc2-b, endpoints: ["dc1:swp3", "dc2:swp3"], profile: wedge}
  # Uplinks
  - {name: science-border, endpoints: ["science:swp1", "border:swp3"], profile: wedge}
  - {name: science-dc1, endpoints: ["science:swp2", "dc1:swp4"], profile: wedge}
  - {name: engineering-dc1, endpoints: ["engineering:swp1", "dc1:swp5"], profile: wedge}
  - {name: library-dc1, endpoints: ["library:swp1", "dc1:swp6"], profile: wedge}
  - {name: library-dc2, endpoints: ["library:swp2", "dc2:swp4"], profile: wedge}
  - {name: medicine-dc1, endpoints: ["medicine:swp1", "dc1:swp7"], profile: wedge}
  - {name: medicine-dc2, endpoints: ["medicine:swp2", "dc2:swp5"], profile: wedge}
  - {name: arts-dc2, endpoints: ["arts:swp1", "dc2:swp6"], profile: wedge}
  - {name: halls-dc2, endpoints: ["halls:swp1", "dc2:swp7"], profile: wedge}
  - {name: halls-border, endpoints: ["halls:swp2", "border:swp4"], profile: wedge}
  # The ring between the buildings
  - {name: science-engineering, endpoints: ["science:swp3", "engineering:swp2"], profile: wedge}
  - {name: engineering-library, endpoints: ["engineering:swp3", "library:swp3"], profile: wedge}
  - {name: library-medicine, endpoints: ["library:swp4", "medicine:swp3"], profile: wedge}
  - {name: medicine-arts, endpoints: ["medicine:swp4", "arts:swp2"], profile: wedge}
  - {name: arts-halls, endpoints: ["arts:swp3", "halls:swp3"], profile: wedge}

# The busiest moment of the day. `lowtide plan` plans for it, and the demo's traffic rises to it.
demands:
  - {from: border, to: dc1, rate: 9G}
  - {from: border, to: dc2, rate: 6G}
  - {from: border, to: science, rate: 9.5G}
  - {from: border, to: library, rate: 5.7G}
  - {from: border, to: engineering, rate: 8.5G}
  - {from: border, to: medicine, rate: 6.6G}
  - {from: border, to: arts, rate: 3.8G}
  - {from: border, to: halls, rate: 5.7G}
  - {from: dc1, to: border, rate: 16G}
  - {from: dc1, to: dc2, rate: 26G}
  - {from: dc1, to: science, rate: 7.5G}
  - {from: dc1, to: library, rate: 4.5G}
  - {from: dc1, to: engineering, rate: 6.8G}
  - {from: dc1, to: medicine, rate: 5.2G}
  - {from: dc1, to: arts, rate: 3G}
  - {from: dc1, to: halls, rate: 4.5G}
  - {from: dc2, to: border, rate: 11G}
  - {from: dc2, to: dc1, rate: 18G}
  - {from: dc2, to: science, rate: 5.5G}
  - {from: dc2, to: library, rate: 3.3G}
  - {from: dc2, to: engineering, rate: 5G}
  - {from: dc2, to: medicine, rate: 3.9G}
  - {from: dc2, to: arts, rate: 2.2G}
  - {from: dc2, to: halls, rate: 3.3G}
  - {from: science, to: border, rate: 3G}
  - {from: science, to: dc1, rate: 4.5G}
  - {from: science, to: dc2, rate: 6.5G}
  - {from: science, to: engineering, rate: 5G}
  - {from: library, to: border, rate: 1.8G}
  - {from: library, to: dc1, rate: 2.7G}
  - {from: library, to: dc2, rate: 3.9G}
  - {from: engineering, to: border, rate: 2.7G}
  - {from: engineering, to: dc1, rate: 4G}
  - {from: engineering, to: dc2, rate: 5.9G}
  - {from: engineering, to: science, rate: 3.5G}
  - {from: medicine, to: border, rate: 2.1G}
  - {from: medicine, to: dc1, rate: 3.1G}
  - {from: medicine, to: dc2, rate: 4.5G}
  - {from: medicine, to: science, rate: 4G}
  - {from: arts, to: border, rate: 1.2G}
  - {from: arts, to: dc1, rate: 1.8G}
  - {from: arts, to: dc2, rate: 2.6G}
  - {from: halls, to: border, rate: 1.8G}
  - {from: halls, to: dc1, rate: 2.7G}
  - {from: halls, to: dc2, rate: 3.9G}
