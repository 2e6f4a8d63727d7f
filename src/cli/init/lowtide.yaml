# What lowtide does on this box. `lowtide schema daemon` describes every key.
version: 1
network: network.yaml  # a relative path starts from this file's folder
node: NODE
backend: linux

# `observe` changes nothing: `lowtide status` and the metrics show what could be saved.
# Before you write `apply`, mend what `lowtide check --live` finds.
mode: observe

# To apply, lowtide must ask the routing daemon to move traffic off a link before that link changes.
# routing: {daemon: frr}

# metrics:
#   listen: 127.0.0.1:19750

# This box runs alone. To move traffic off links and let them sleep, join the boxes' network files
# with `lowtide merge`, make certificates with `lowtide pki`, and add one of these two keys:
# fleet:
#   listen: 0.0.0.0:19751             # on the one box that controls
#   controllers: ["192.0.2.1:19751"]  # on each of the others
