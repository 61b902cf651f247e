rule_files: [alerts.yaml]

tests:
  - name: only the validator that stands still raises an alert
    interval: 10s
    input_series:
      - {series: 'quorate_stalled{instance="moving"}', values: 0x20 1x2 0x6}
      - {series: 'quorate_stalled{instance="stuck"}', values: 1x30}
    alert_rule_test:
      - alertname: CommitsStalled
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: stuck, severity: page}
            exp_annotations: {summary: stuck has stopped committing}

  - name: a dead validator is missing, an idle one is not voting, and a slow one is neither
    interval: 1m
    input_series:
      - {series: 'quorate_is_validator{instance="a"}', values: 1x15}
      - {series: 'quorate_ready{instance="a"}', values: 1x15}
      - {series: 'quorate_quorum{instance="a"}', values: 2x15}
      - {series: 'quorate_validator_missing{instance="a",validator="dead"}', values: 1x15}
      - {series: 'quorate_validator_voting{instance="a",validator="dead"}', values: 0x15}
      - {series: 'quorate_validator_missing{instance="a",validator="idle"}', values: 0x15}
      - {series: 'quorate_validator_voting{instance="a",validator="idle"}', values: 0x15}
      - {series: 'quorate_validator_missing{instance="a",validator="slow"}', values: 0x15}
      - {series: 'quorate_validator_voting{instance="a",validator="slow"}', values: 1x15}
      - {series: 'quorate_missed_votes_total{instance="a",validator="slow"}', values: 0+600x15}
      # A node that is cut off sees everyone as missing.
      - {series: 'quorate_validator_missing{instance="b",validator="slow"}', values: 1x15}
      - {series: 'quorate_validator_voting{instance="b",validator="slow"}', values: 0x15}
    alert_rule_test:
      - alertname: ValidatorMissing
        eval_time: 12m
        exp_alerts:
          - exp_labels: {validator: dead, severity: ticket}
            exp_annotations: {summary: No node hears from validator dead}
      - alertname: ValidatorNotVoting
        eval_time: 12m
        exp_alerts:
          - exp_labels: {validator: idle, severity: ticket}
            exp_annotations: {summary: Validator idle is connected but does not vote}
      - alertname: NoValidatorToSpare
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: a, severity: page}
            exp_annotations: {summary: a reaches a bare quorum or less}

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
