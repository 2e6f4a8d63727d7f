# One of several controllers that elect a leader through etcd. Each of them takes this same file,
# and every agent lists them all under fleet.controllers.
#
#   lowtide check config/standby.yaml
version: 1
network: network.yaml
mode: observe

fleet:
  listen: 0.0.0.0:19751
  pki: pki

coordination: etcd
etcd:
  endpoints: ["https://192.0.2.11:2379", "https://192.0.2.12:2379", "https://192.0.2.13:2379"]
  ca: etcd/ca.crt
  certificate: etcd/client.crt  # with `key`, if etcd asks for a client certificate
  key: etcd/client.key
  ttl: 5s                       # a standby leads about this long after the leader is lost

safety:
  lease: 15s                    # three ttls, so that no port changes meanwhile; set it on the agents too
