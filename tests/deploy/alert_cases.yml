# For `promtool test rules`. Each rule has a series that must fire it and one that must not.
rule_files:
  - ../../deploy/prometheus/alerts.yml
evaluation_interval: 30s
tests:
  - interval: 1m
    input_series:
      - {series: 'rtlocator_last_fault_timestamp_seconds{line="north"}', values: "_ 60x30"}
      - {series: 'rtlocator_last_fault_distance_meters{line="north"}', values: "_ 12345.6x30"}
      - {series: 'rtlocator_last_fault_timestamp_seconds{line="south"}', values: "_ 60x30"}
    alert_rule_test:
      - {alertname: FaultLocated, eval_time: 0m}
      - alertname: FaultLocated
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, line: north}
            exp_annotations: {summary: Fault on north at 12.35 km}
      - {alertname: FaultLocated, eval_time: 17m}
      - alertname: FaultNotLocated
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, line: south}
            exp_annotations: {summary: "Fault on south with no distance; its report's findings say why"}
      - {alertname: FaultNotLocated, eval_time: 17m}

  - interval: 30s
    input_series:
      - {series: 'rtlocator_feed_up{line="north",terminal="S"}', values: "1 0 1x20"}
      - {series: 'rtlocator_feed_up{line="north",terminal="R"}', values: "1 0x20"}
      - {series: 'rtlocator_lag_seconds{line="north",terminal="S"}', values: "0.01 2 0.01x20"}
      - {series: 'rtlocator_lag_seconds{line="north",terminal="R"}', values: "0.5x20"}
      - {series: 'rtlocator_gaps_total{line="north",terminal="S"}', values: "0 1x20"}
      - {series: 'rtlocator_gaps_total{line="north",terminal="R"}', values: "0+5x20"}
      - {series: 'rtlocator_malformed_messages_total{line="north",terminal="S"}', values: "0x20"}
      - {series: 'rtlocator_malformed_messages_total{line="north",terminal="R"}', values: "0x20"}
      - {series: 'rtlocator_clock_locked{line="north",terminal="S"}', values: "0 0 0 1x20"}
      - {series: 'rtlocator_clock_locked{line="north",terminal="R"}', values: "0x20"}
    alert_rule_test:
      - {alertname: FeedLost, eval_time: 30s}
      - alertname: FeedLost
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, line: north, terminal: R}
            exp_annotations: {summary: No usable samples from R of north}
      - alertname: FeedLagging
        eval_time: 90s
        exp_alerts:
          - exp_labels: {severity: warning, line: north, terminal: R}
            exp_annotations: {summary: Samples from R of north arrive late}
      - alertname: SamplesLost
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, line: north, terminal: R}
            exp_annotations: {summary: Gaps or unreadable messages from R of north}
      - {alertname: ClockUnlocked, eval_time: 1m}
      - alertname: ClockUnlocked
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, line: north, terminal: R}
            exp_annotations:
              summary: The clock at R of north is not locked, which two-ended wave location needs

  - interval: 1m
    input_series:
      - {series: 'up{job="rtlocator",instance="well"}', values: "1x9"}
      - {series: 'up{job="rtlocator",instance="ill"}', values: "1 0x9"}
      - {series: 'up{job="other",instance="other"}', values: "0x9"}
      - {series: 'rtlocator_queue_dropped_total{instance="well",queue="input"}', values: "7x9"}
      - {series: 'rtlocator_queue_dropped_total{instance="ill",queue="input"}', values: "0 0 3x9"}
      - {series: 'rtlocator_outbox_reports{instance="well"}', values: "0 1 0 0 1 0"}
      - {series: 'rtlocator_outbox_reports{instance="ill"}', values: "0+1x9"}
      - {series: 'rtlocator_storage_alarm{instance="well"}', values: "0x9"}
      - {series: 'rtlocator_storage_alarm{instance="ill"}', values: "0 1x9"}
      - {series: 'rtlocator_internal_errors_total{instance="well"}', values: "0x9"}
      - {series: 'rtlocator_internal_errors_total{instance="ill"}', values: "0 1x9"}
    alert_rule_test:
      - alertname: LocatorDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: rtlocator, instance: ill}
            exp_annotations: {summary: "ill does not answer, so its lines are not watched"}
      - alertname: QueueDropping
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill, queue: input}
            exp_annotations: {summary: The input queue of ill overflowed}
      - alertname: OutboxGrowing
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill}
            exp_annotations: {summary: 4 reports at ill wait for a destination}
      - alertname: StorageFailing
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: ill}
            exp_annotations: {summary: ill cannot store events; it still locates and publishes}
      - alertname: InternalErrors
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill}
            exp_annotations: {summary: ill survived a defect; its log has the details}

  # One pod leaves discovery for good; one comes back at a new address; one loses a line by a reload.
  - interval: 1m
    input_series:
      - {series: 'up{job="rtlocator",instance="gone"}', values: "1 1 stale"}
      - {series: 'rtlocator_feed_up{job="rtlocator",instance="gone",line="a"}', values: "1 1 stale"}
      - {series: 'up{job="rtlocator",instance="old"}', values: "1 1 stale"}
      - {series: 'rtlocator_feed_up{job="rtlocator",instance="old",line="b"}', values: "1 1 stale"}
      - {series: 'up{job="rtlocator",instance="new"}', values: "_ _ _ 1x130"}
      - {series: 'rtlocator_feed_up{job="rtlocator",instance="new",line="b"}', values: "_ _ _ 1x130"}
      - {series: 'rtlocator_feed_up{job="rtlocator",instance="new",line="c"}', values: "_ _ _ 1 1 stale"}
    alert_rule_test:
      - {alertname: LocatorDown, eval_time: 2m}
      - alertname: LocatorDown
        eval_time: 2h
        exp_alerts:
          - exp_labels: {severity: critical, job: rtlocator, instance: gone}
            exp_annotations: {summary: "gone does not answer, so its lines are not watched"}

  # Nothing was ever discovered.
  - interval: 1m
    input_series:
      - {series: 'up{job="other",instance="other"}', values: "1x9"}
    alert_rule_test:
      - alertname: LocatorDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: rtlocator}
            exp_annotations: {summary: "rtlocator does not answer, so its lines are not watched"}

  - interval: 1m
    input_series:
      - {series: 'rtlocator_settings_refused{instance="well"}', values: "0x9"}
      - {series: 'rtlocator_settings_refused{instance="ill"}', values: "0 1x9"}
      - {series: 'rtlocator_refused_reports{destination="well"}', values: "0 1 0x9"}
      - {series: 'rtlocator_refused_reports{destination="ill"}', values: "0 2x9"}
      - {series: 'rtlocator_shortened_reports_total{destination="well"}', values: "3x9"}
      - {series: 'rtlocator_shortened_reports_total{destination="ill"}', values: "0 1x9"}
      - {series: 'rtlocator_record_files_total{line="north",terminal="S",result="read"}', values: "0+1x9"}
      - {series: 'rtlocator_record_files_total{line="north",terminal="R",result="refused"}', values: "0 1x9"}
    alert_rule_test:
      - alertname: SettingsRefused
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill}
            exp_annotations: {summary: ill refused its new settings and runs on the old; a restart would fail}
      - alertname: ReportsRefused
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, destination: ill}
            exp_annotations: {summary: "ill refuses 2 reports, which wait in the outbox"}
      - alertname: ReportsShortened
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, destination: ill}
            exp_annotations: {summary: "Reports went to ill without their analysis, to fit its packet limit"}
      - alertname: RecordFileRefused
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, line: north, terminal: R, result: refused}
            exp_annotations: {summary: "A recorder's file from R of north could not be read"}
