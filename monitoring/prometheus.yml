# An example: list every daemon, agents and controllers alike. `lowtide run --config config/demo.yaml` serves the first.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: lowtide
    static_configs:
      # A daemon listens on loopback until `metrics: {listen: ...}` in its file says otherwise.
      - targets: ["127.0.0.1:19750"]
        # With several networks, a label of your own keeps them apart in the rules.
        # labels: {site: campus}
