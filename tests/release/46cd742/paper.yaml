# The paper's model, for `plan --solver paper`.
version: 1
policy: {forwarding: per_pair, duplex: shared, sleep: unrestricted}
nodes: [{name: a}, {name: b}, {name: c}]
links:
  - {name: ab, endpoints: ["a:swp1", "b:swp1"], profile: square}
  - {name: bc, endpoints: ["b:swp2", "c:swp2"], profile: square}
  - {name: ca, endpoints: ["c:swp3", "a:swp3"], profile: square}
demands: [{from: a, to: b, rate: 3G}, {from: a, to: c, rate: 1G}]
