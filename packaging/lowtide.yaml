# What lowtide does on this box. `lowtide schema daemon` describes every key, and `systemctl reload lowtide` takes up
# a change. There are examples in /usr/share/doc/lowtide/examples.
version: 1
network: network.yaml  # the first install describes this box's ports there, as `lowtide init` does
backend: linux

# `observe` changes nothing: `lowtide status` and the metrics show what could be saved.
# Before you write `apply`, mend what `lowtide check --live /etc/lowtide/lowtide.yaml` finds.
mode: observe

# Which node this box is, once the network file has several that run lowtide.
# node: leaf1

# metrics:
#   listen: 127.0.0.1:19750

# Reads FRR, and moves its traffic off a link before that changes.
# routing: {daemon: frr}
