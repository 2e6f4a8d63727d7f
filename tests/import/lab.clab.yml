name: metro
topology:
  defaults: {kind: linux}
  nodes:
    leaf1: &frr
      image: frr
      binds: [daemons:/etc/frr/daemons]
    no:
      <<: *frr
    010:
    lan: {kind: bridge}
    spare: {}
  links:
    - endpoints: ["leaf1:eth1", "no:eth1"]
    - endpoints: ["leaf1:eth2", "no:eth2"]
      mtu: 9000
    - type: veth
      endpoints:
        - {node: no, interface: ethernet-1/3}
        - {node: 010, interface: eth1, mac: "02:00:00:00:00:01"}
    - endpoints: ["010:eth2", "lan:port1"]
    - endpoints: ["leaf1:eth3", "host:leaf1-eth3"]
    - type: macvlan
      endpoint: {node: 010, interface: eth3}
      host-interface: enp0s3
