# Alert rules for a Mandos server that Prometheus scrapes as the job "mandos".
groups:
  - name: mandos
    rules:
      - alert: MandosDown
        expr: up{job="mandos"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer, so machines may not boot unattended"

      - alert: MandosClientExpiring
        expr: mandos_client_expiring == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.client }} fails its checks, and will soon be locked out"

      - alert: MandosClientLockedOut
        expr: mandos_client_timed_out == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.client }} has timed out, and will not boot unattended"

      - alert: MandosApprovalPending
        expr: mandos_pending_approvals > 0
        labels: { severity: warning }
        annotations:
          summary: "A booting machine waits for approval on {{ $labels.instance }}"

      - alert: MandosKeyRefused
        expr: increase(mandos_refusals_total{reason=~"disabled|address|turned_away"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "An enrolled key was refused on {{ $labels.instance }}: {{ $labels.reason }}"

      - alert: MandosKeyCopied
        expr: increase(mandos_refusals_total{reason="still_up"}[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "The key of a machine that is running asked {{ $labels.instance }} for its secret"

      - alert: MandosImpostor
        expr: increase(mandos_impostors_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "Something answers {{ $labels.instance }} in a machine's place: {{ $labels.finding }}"

      - alert: MandosConfigFileSkipped
        expr: mandos_config_files_skipped > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} skipped a file in clients.d, whose machines cannot boot"

      - alert: MandosOutOfTouch
        expr: mandos_cluster_in_touch == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is out of touch with etcd, and hears of no lock-out"

      - alert: MandosServersDiffer
        expr: mandos_cluster_servers_differing > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Another server has other clients than {{ $labels.instance }}"

      - alert: MandosEtcdHistoryGrows
        expr: mandos_cluster_history_bytes > 128 * 2^20
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The etcd of {{ $labels.instance }} is not being compacted, and will fill up"

      - alert: MandosStateNotSaved
        expr: mandos_state_saved == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot save its state, so a restart would undo lock-outs"

      - alert: MandosNotificationsLost
        expr: >
          increase(mandos_notification_failures_total[10m])
          + increase(mandos_notifications_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "notify_command fails or cannot keep up on {{ $labels.instance }}"
