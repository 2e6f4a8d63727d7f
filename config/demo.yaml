# The demo: the real controller and agents on a simulated network. It needs no privileges and touches no port.
#
#   lowtide run --config config/demo.yaml
#   curl -s 127.0.0.1:19750/metrics | grep joules
version: 1
network: demo-network.yaml     # relative to this file
backend: simulated
mode: apply                    # the default, observe, only says what it would save

simulation:
  speed: 600                   # a day passes in 144 seconds
  start: "01:00"               # at night, when links can slow down and sleep
  trough: 0.15                 # night traffic, as a share of the network file's demands

# All durations are in simulated time.
schedule:
  sample: 10s                  # between readings of the counters
  learn: 5m                    # traffic is watched for this long before the first saving
  replan: 5m                   # between searches for a plan that saves more
  solve_time: 100ms

safety:
  lease: 60s                   # agents that hear nothing for this long return to full power
  drain_timeout: 2m

stability:
  hysteresis: 0.2              # room to grow: on this clock, traffic rises noticeably during one search
