# Every key of the daemon file, at other values than the defaults.
version: 1
network: network.yaml
node: a
backend: linux
mode: apply
state_dir: /var/lib/every-key
status_socket: /run/every-key/status.sock
metrics: {listen: "127.0.0.1:19751"}
schedule: {sample: 2s, replan: 7m, learn: 11m, solve_time: 1500ms, threads: 2}
safety:
  lease: 21s
  quiet_rate: 30k
  drain_timeout: 45s
  verify: 3s
  settle: 25s
  quarantine: 13m
  stop_timeout: 4m
  absent_after: 17m
stability:
  hysteresis: 0.1
  dwell: 1h30m
  changes_per_day: 9
  least_saving: 4%
  change_price: 0.07
  time_zone: Europe/Zurich
  windows:
    - {days: [mon, tue, wed, thu, fri, sat, sun], from: "20:00", to: "07:00"}
demand: {source: file, file: demands.csv, peak_window: 3h, margin: 0.25}
routes: {placement: table, table: 20000, rule_priority: 20001, protocol: 76, metric: 11}
hooks:
  drain: [/usr/share/lowtide/frr-drain, drain, "{port}", -N, "{node}"]
  undrain: [/usr/share/lowtide/frr-drain, undrain, "{port}", -N, "{node}"]
  timeout: 12s
fleet:
  listen: "127.0.0.1:19760"
  controllers: ["127.0.0.1:19760", "localhost:19761"]
  pki: certificates
coordination: etcd
etcd:
  endpoints: ["https://127.0.0.1:2379"]
  ca: certificates/ca.crt
  certificate: certificates/node-a.crt
  key: certificates/node-a.key
  prefix: /every-key
  ttl: 5s
simulation: {speed: 60, start: "04:30", trough: 0.2, seed: 7}
