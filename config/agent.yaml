# The agent on each switch of a fleet. Only `node` differs from one switch to the next.
#
#   lowtide check --offline config/agent.yaml
version: 1
network: network.yaml
node: leaf1
mode: observe          # an agent in observe mode changes nothing, whatever the controller says

fleet:
  controllers: ["192.0.2.1:19751"]  # with a standby, list both
  pki: pki             # holds ca.crt, node-leaf1.crt and node-leaf1.key

routes:
  placement: table     # a switch chip or a VRF makes it `main`

# lowtide reads FRR, and moves its traffic off a port before that changes. Other daemons need `hooks`.
routing: {daemon: frr}
