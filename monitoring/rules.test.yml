# promtool test rules monitoring/rules.test.yml
rule_files: [rules.yml]

tests:
  - name: a port counts once, however it is scraped
    interval: 1m
    input_series:
      # The controller's box is in two jobs, and the controller also reports the link and the fleet.
      - {series: 'lowtide_port_power_watts{job="agents",instance="a",node="a",port="p"}', values: "0.5"}
      - {series: 'lowtide_port_power_watts{job="controllers",instance="a",node="a",port="p"}', values: "0.5"}
      - {series: 'lowtide_port_power_watts{job="agents",instance="b",node="b",port="p"}', values: "0.5"}
      - {series: 'lowtide_port_baseline_power_watts{job="agents",instance="a",node="a",port="p"}', values: "2"}
      - {series: 'lowtide_port_baseline_power_watts{job="controllers",instance="a",node="a",port="p"}', values: "2"}
      - {series: 'lowtide_port_baseline_power_watts{job="agents",instance="b",node="b",port="p"}', values: "2"}
      - {series: 'lowtide_port_planned_power_watts{job="agents",instance="a",node="a",port="p"}', values: "0.25"}
      - {series: 'lowtide_port_planned_power_watts{job="controllers",instance="a",node="a",port="p"}', values: "0.25"}
      - {series: 'lowtide_port_planned_power_watts{job="agents",instance="b",node="b",port="p"}', values: "0.25"}
      - {series: 'lowtide_link_power_watts{job="controllers",instance="a",link="a-b"}', values: "1"}
      - {series: 'lowtide_fleet_power_watts{job="controllers",instance="a"}', values: "1"}
    promql_expr_test:
      - {expr: "network:lowtide_port_power_watts:sum + 0", eval_time: 0m, exp_samples: [{labels: "{}", value: 1}]}
      - {expr: "network:lowtide_port_planned_power_watts:sum + 0", eval_time: 0m, exp_samples: [{labels: "{}", value: 0.5}]}
      - {expr: "network:lowtide_saved_power_watts:sum + 0", eval_time: 0m, exp_samples: [{labels: "{}", value: 3}]}
      - {expr: "network:lowtide_saved_power:ratio + 0", eval_time: 0m, exp_samples: [{labels: "{}", value: 0.75}]}

  - name: a burst is no overload, but a full link is
    interval: 1m
    input_series:
      - {series: 'lowtide_link_utilization_ratio{link="l0"}', values: 0.99 0.99 0.5 0.99x5}
    alert_rule_test:
      - {alertname: LowtideLinkOverloaded, eval_time: 4m, exp_alerts: []}
      - alertname: LowtideLinkOverloaded
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, link: l0}
            exp_annotations:
              summary: "Link l0 is full"
              description: "It has carried over 95% of its rate for two minutes. `lowtide status` says why it has not sped up."

  - name: a cut that stays uncovered
    interval: 1m
    input_series:
      - {series: 'lowtide_fleet_uncovered_cuts', values: 2 2 0 1x6}
    alert_rule_test:
      - {alertname: LowtideCutNotCovered, eval_time: 7m, exp_alerts: []}
      - alertname: LowtideCutNotCovered
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "The loss of one link would drop traffic"
              description: "Links that sleep or run slow leave no room for a cut. `lowtide status` names the cuts."

  - name: a quarantine
    interval: 1m
    input_series:
      - {series: 'lowtide_link_quarantine_remaining_seconds{link="l0"}', values: 0 0 600 540}
    alert_rule_test:
      - {alertname: LowtideLinkQuarantined, eval_time: 1m, exp_alerts: []}
      - alertname: LowtideLinkQuarantined
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, link: l0}
            exp_annotations:
              summary: "Link l0 is quarantined"
              description: "It did not reach a state and was rolled back. `lowtide status` has the cause."

  - name: a few changes are no flapping, but one a minute is
    interval: 1m
    input_series:
      - {series: 'lowtide_link_changes_total{link="l0"}', values: 0x30 4x30 5+1x15}
    alert_rule_test:
      - {alertname: LowtideLinkFlapping, eval_time: 60m, exp_alerts: []}
      - alertname: LowtideLinkFlapping
        eval_time: 75m
        exp_alerts:
          - exp_labels: {severity: warning, link: l0}
            exp_annotations:
              summary: "Link l0 keeps changing state"
              description: "Raise stability.dwell or stability.hysteresis, or pin the link."

  - name: an agent that restarts is not lost, but one that stays away is
    interval: 1m
    input_series:
      - {series: 'lowtide_fleet_agent_present{node="a"}', values: 1 0 1 0 0}
    alert_rule_test:
      - {alertname: LowtideAgentLost, eval_time: 3m, exp_alerts: []}
      - alertname: LowtideAgentLost
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, node: a}
            exp_annotations:
              summary: "The controller does not hear from a"
              description: "Check the daemon on that node, its certificate and its route to the controller."

  - name: a lasting problem
    interval: 1m
    input_series:
      - {series: 'lowtide_fleet_agent_problem{node="a"}', values: 0 1x9}
    alert_rule_test:
      - {alertname: LowtideAgentProblem, eval_time: 5m, exp_alerts: []}
      - alertname: LowtideAgentProblem
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, node: a}
            exp_annotations:
              summary: "The agent on a reports a problem"
              description: "`lowtide status` on the controller names it."

  - name: a new fail-safe, but not an old one
    interval: 1m
    input_series:
      - {series: 'lowtide_fleet_fail_safes_total', values: 3x20 4x5}
    alert_rule_test:
      - {alertname: LowtideFleetFailSafe, eval_time: 20m, exp_alerts: []}
      - alertname: LowtideFleetFailSafe
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "The controller sent the fleet the quick way to full power"
              description: "Traffic may have been lost for a moment. The controller's log has the cause."

  - name: a lapsed lease, but not a counter that restarts
    interval: 1m
    input_series:
      - {series: 'lowtide_agent_lease_lapses_total{node="a"}', values: 2x5 0x5 1x5}
    alert_rule_test:
      - {alertname: LowtideAgentFailSafe, eval_time: 10m, exp_alerts: []}
      - alertname: LowtideAgentFailSafe
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: warning, node: a}
            exp_annotations:
              summary: "The lease of a lapsed"
              description: "The agent lost its controller and returned its ports to full power."

  - name: a standby is no fault while another leads
    interval: 1m
    input_series:
      - {series: 'lowtide_controller_leader{instance="a"}', values: 1x5 0x5}
      - {series: 'lowtide_controller_leader{instance="b"}', values: 0x11}
    alert_rule_test:
      - {alertname: LowtideNoLeader, eval_time: 5m, exp_alerts: []}
      - alertname: LowtideNoLeader
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "No controller leads"
              description: "Nothing is saved until one does. Check etcd."

  - name: a refused reload
    interval: 1m
    input_series:
      - {series: 'lowtide_config_reload_ok{instance="a"}', values: 1 0x9}
    alert_rule_test:
      - {alertname: LowtideConfigRefused, eval_time: 5m, exp_alerts: []}
      - alertname: LowtideConfigRefused
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "a refused its new configuration"
              description: "The old one stays in force until a restart, which will fail. Run `lowtide check` on the file."

  - name: a demand file that stays bad
    interval: 1m
    input_series:
      - {series: 'lowtide_demand_file_ok{instance="a"}', values: 1 0 1 0x20}
    alert_rule_test:
      - {alertname: LowtideDemandFileBad, eval_time: 17m, exp_alerts: []}
      - alertname: LowtideDemandFileBad
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "a cannot read its demand file"
              description: "The last good one stays in force. The log names the line at fault."

  - name: a certificate that has 30 days and 10 minutes left
    interval: 1m
    input_series:
      - {series: 'lowtide_certificate_expiry_timestamp_seconds{instance="a",file="node-a.crt"}', values: 2592600x20}
    alert_rule_test:
      - {alertname: LowtideCertificateExpiring, eval_time: 9m, exp_alerts: []}
      - alertname: LowtideCertificateExpiring
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, file: node-a.crt}
            exp_annotations:
              summary: "node-a.crt on a expires within 30 days"
              description: "After that no agent can connect with it. Issue a new one, and reload."

  - name: a daemon that is down
    interval: 1m
    input_series:
      - {series: 'up{instance="a",job="lowtide"}', values: 1 0x5}
    alert_rule_test:
      - {alertname: LowtideDown, eval_time: 2m, exp_alerts: []}
      - alertname: LowtideDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, job: lowtide}
            exp_annotations:
              summary: "a does not answer scrapes"
              description: "Check the lowtide service on that box."
