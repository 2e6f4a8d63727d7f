# The controller of a fleet, on a server. To run it on one of the switches, add that switch's `node`
# and its `routing` from agent.yaml. If it is lost, the network returns to full power.
#
#   lowtide pki config/network.yaml --out pki
#   lowtide check config/controller.yaml
version: 1
network: network.yaml    # the same file on every box
mode: observe            # write `apply` here and on the agents when the figures look right

fleet:
  listen: 0.0.0.0:19751  # the agents dial this
  pki: pki               # holds ca.crt, controller.crt and controller.key

demand:
  source: estimate       # from port counters alone, so it works where a chip forwards

schedule:
  learn: 1h              # traffic is watched for this long before the first saving
  threads: 2
