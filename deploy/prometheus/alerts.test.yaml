rule_files: [alerts.yaml]

tests:
  - name: only the validator that stands still raises an alert
    interval: 10s
    input_series:
      - {series: 'quorate_committed_height{instance="moving"}', values: 0+100x30}
      - {series: 'quorate_committed_height{instance="stuck"}', values: 7+0x30}
    alert_rule_test:
      - alertname: CommitsStalled
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: stuck, severity: page}
            exp_annotations: {summary: stuck has stopped committing}

  - name: replicas that vanish from DNS count as down
    interval: 10s
    input_series:
      - {series: 'up{job="aggsvc",instance="a"}', values: 1+0x12 stale}
    alert_rule_test:
      - {alertname: NoSidecarReplica, eval_time: 2m, exp_alerts: []}
      - alertname: NoSidecarReplica
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: No sidecar replica answers}
