groups:
  - name: validators
    rules:
      - alert: ValidatorDown
        expr: up{job="validator"} == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: CommitsStalled
        expr: quorate_stalled == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} has stopped committing"
      - alert: SyncIsSlow
        expr: quorate_syncing == 1
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} has been syncing for half an hour"
      # Missed votes raise no alert: a certificate closes at a quorum, so a slow validator misses too.
      - alert: ValidatorMissing
        expr: min by (validator) (quorate_validator_missing) == 1
        for: 2m
        labels: {severity: ticket}
        annotations:
          summary: "No node hears from validator {{ $labels.validator }}"
      - alert: ValidatorNotVoting
        expr: max by (validator) (quorate_validator_voting and on (instance) quorate_is_validator * quorate_ready == 1) == 0 unless min by (validator) (quorate_validator_missing) == 1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Validator {{ $labels.validator }} is connected but does not vote"
      - alert: NoValidatorToSpare
        expr: sum by (instance, job) (quorate_validator_missing) > 0 and sum by (instance, job) (1 - quorate_validator_missing) <= quorate_quorum and quorate_is_validator == 1
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} reaches a bare quorum or less"
      - alert: MempoolNearlyFull
        expr: quorate_mempool_transactions / quorate_mempool_limit_transactions > 0.9 or quorate_mempool_bytes / quorate_mempool_limit_bytes > 0.9
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "The mempool of {{ $labels.instance }} is over 90% full"
      - alert: FrequentViewChanges
        expr: rate(quorate_view_changes_total[5m]) > 0.05
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} keeps timing out: a proposer is down or the network is slow"
      - alert: DoubleSignature
        expr: increase(quorate_evidence_total[1h]) > 0
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} holds evidence that a validator signed twice"
      - alert: SidecarUnreachable
        expr: aggsvc_client_sidecar_up == 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} is working without {{ $labels.address }}"
      - alert: SidecarLied
        expr: aggsvc_client_lies_total > 0
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} caught a sidecar in a lie"

  - name: sidecars
    rules:
      - alert: NoSidecarReplica
        expr: absent(up{job="aggsvc"} == 1)
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: No sidecar replica answers
      - alert: SidecarOverloaded
        expr: sum by (instance) (rate(aggsvc_requests_total{code="RESOURCE_EXHAUSTED"}[5m])) > 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} is refusing work: add replicas"
      - alert: SmallRequestsWait
        expr: histogram_quantile(0.99, rate(aggsvc_queue_wait_seconds_bucket{class="small"}[5m])) > 0.1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Certificates wait over 100 ms at {{ $labels.instance }}"
      - alert: GpuRetired
        expr: aggsvc_gpu_fallbacks_total > 0
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} has left its GPU for the CPU: {{ $labels.reason }}"
      - alert: SidecarInternalError
        expr: aggsvc_requests_total{code="INTERNAL"} > 0
        labels: {severity: ticket}
        annotations:
          summary: "A batch failed inside {{ $labels.instance }}: see its log"
