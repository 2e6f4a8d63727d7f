# One box alone. It watches its ports and sets no routes, so in apply mode it retunes only
# the ports that have `allow_outage: true`. `lowtide init` writes such a file for your own box.
#
#   lowtide check --offline config/one-box.yaml
version: 1
network: network.yaml  # a relative path starts from this file's folder
node: leaf1
mode: observe          # changes nothing; `apply` does

metrics:
  listen: 127.0.0.1:19750

# Slow ports down only outside working hours. Full speed is back before a window ends.
stability:
  time_zone: UTC       # or `local`, or a name such as Europe/Zurich
  windows:
    - {days: [mon, tue, wed, thu, fri], from: "20:00", to: "07:00"}
    - {days: [sat, sun], from: "00:00", to: "24:00"}
