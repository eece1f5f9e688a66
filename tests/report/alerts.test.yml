rule_files: [../../packaging/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="mandos",instance="s"}', values: "1x9 0x9" }
      - { series: 'mandos_client_expiring{client="a"}', values: "0x9 1x9" }
      - { series: 'mandos_client_timed_out{client="a"}', values: "0x9 1x9" }
      - { series: 'mandos_pending_approvals{instance="s"}', values: "0x9 1x9" }
      - { series: 'mandos_refusals_total{instance="s",reason="address"}', values: "0x9 1x9" }
      - { series: 'mandos_refusals_total{instance="s",reason="unknown_key"}', values: "0+9x19" }
      - { series: 'mandos_refusals_total{instance="s",reason="still_up"}', values: "0x9 1x39" }
      - { series: 'mandos_impostors_total{instance="s",finding="another_key"}', values: "0x9 1x9" }
      - { series: 'mandos_config_files_skipped{instance="s"}', values: "0x9 1x9" }
      - { series: 'mandos_cluster_in_touch{instance="s"}', values: "1x9 0x9" }
      - { series: 'mandos_cluster_servers_differing{instance="s"}', values: "0x9 1x39" }
      - { series: 'mandos_cluster_history_bytes{instance="s"}', values: "134217728x9 134217729x39" }
      - { series: 'mandos_state_saved{instance="s"}', values: "1x9 0x9" }
      - { series: 'mandos_notification_failures_total{instance="s"}', values: "0x9 1x9" }
      - { series: 'mandos_notifications_dropped_total{instance="s"}', values: "0x19" }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 9m, exp_samples: [] }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="MandosDown"}', value: 1 }
          - { labels: '{alertname="MandosClientExpiring"}', value: 1 }
          - { labels: '{alertname="MandosClientLockedOut"}', value: 1 }
          - { labels: '{alertname="MandosApprovalPending"}', value: 1 }
          - { labels: '{alertname="MandosKeyRefused"}', value: 1 }
          - { labels: '{alertname="MandosStateNotSaved"}', value: 1 }
          - { labels: '{alertname="MandosNotificationsLost"}', value: 1 }
          - { labels: '{alertname="MandosKeyCopied"}', value: 1 }
          - { labels: '{alertname="MandosImpostor"}', value: 1 }
          - { labels: '{alertname="MandosConfigFileSkipped"}', value: 1 }
          - { labels: '{alertname="MandosOutOfTouch"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 45m
        exp_samples:
          - { labels: '{alertname="MandosServersDiffer"}', value: 1 }
          - { labels: '{alertname="MandosEtcdHistoryGrows"}', value: 1 }
    alert_rule_test:
      - alertname: MandosClientLockedOut
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, client: a }
            exp_annotations: { summary: "a has timed out, and will not boot unattended" }
