# Recording and alert rules for lowtide. Watts and joules are modelled from port profiles, not metered.
#
# Totals come from the agents' port metrics alone. `max without (instance, job)` counts a port once even where two
# scrape jobs reach the same daemon, and keeps any label of your own, such as a site.
groups:
  - name: lowtide.records
    rules:
      - record: network:lowtide_port_power_watts:sum
        expr: sum without (node, port) (max without (instance, job) (lowtide_port_power_watts))
      - record: network:lowtide_port_baseline_power_watts:sum
        expr: sum without (node, port) (max without (instance, job) (lowtide_port_baseline_power_watts))
      - record: network:lowtide_port_planned_power_watts:sum
        expr: sum without (node, port) (max without (instance, job) (lowtide_port_planned_power_watts))
      - record: network:lowtide_saved_power_watts:sum
        expr: network:lowtide_port_baseline_power_watts:sum - network:lowtide_port_power_watts:sum
      - record: network:lowtide_saved_power:ratio
        expr: network:lowtide_saved_power_watts:sum / (network:lowtide_port_baseline_power_watts:sum > 0)

  - name: lowtide.alerts
    rules:
      - alert: LowtideLinkOverloaded
        expr: lowtide_link_utilization_ratio > 0.95
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.link }} is full"
          description: "It has carried over 95% of its rate for two minutes. `lowtide status` says why it has not sped up."
      - alert: LowtideCutNotCovered
        expr: lowtide_fleet_uncovered_cuts > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The loss of one link would drop traffic"
          description: "Links that sleep or run slow leave no room for a cut. `lowtide status` names the cuts."
      - alert: LowtideLinkQuarantined
        expr: lowtide_link_quarantine_remaining_seconds > 0
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} is quarantined"
          description: "It did not reach a state and was rolled back. `lowtide status` has the cause."
      - alert: LowtideLinkFlapping
        expr: increase(lowtide_link_changes_total[1h]) > 10
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} keeps changing state"
          description: "Raise stability.dwell or stability.hysteresis, or pin the link."
      - alert: LowtideAgentLost
        expr: lowtide_fleet_agent_present == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The controller does not hear from {{ $labels.node }}"
          description: "Check the daemon on that node, its certificate and its route to the controller."
      - alert: LowtideAgentProblem
        expr: lowtide_fleet_agent_problem == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The agent on {{ $labels.node }} reports a problem"
          description: "`lowtide status` on the controller names it."
      - alert: LowtideFleetFailSafe
        expr: increase(lowtide_fleet_fail_safes_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The controller sent the fleet the quick way to full power"
          description: "Traffic may have been lost for a moment. The controller's log has the cause."
      - alert: LowtideAgentFailSafe
        expr: increase(lowtide_agent_lease_lapses_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The lease of {{ $labels.node }} lapsed"
          description: "The agent lost its controller and returned its ports to full power."
      - alert: LowtideNoLeader
        expr: max without (instance, job) (lowtide_controller_leader) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "No controller leads"
          description: "Nothing is saved until one does. Check etcd."
      - alert: LowtideConfigRefused
        expr: lowtide_config_reload_ok == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new configuration"
          description: "The old one stays in force until a restart, which will fail. Run `lowtide check` on the file."
      - alert: LowtideDemandFileBad
        expr: lowtide_demand_file_ok == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot read its demand file"
          description: "The last good one stays in force. The log names the line at fault."
      - alert: LowtideCertificateExpiring
        expr: lowtide_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.file }} on {{ $labels.instance }} expires within 30 days"
          description: "After that no agent can connect with it. Issue a new one, and reload."
      - alert: LowtideDown
        expr: up{job="lowtide"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes"
          description: "Check the lowtide service on that box."
