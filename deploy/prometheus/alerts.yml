groups:
  - name: rtlocator-faults
    rules:
      - alert: FaultLocated
        expr: rtlocator_last_fault_distance_meters / 1000 and time() - rtlocator_last_fault_timestamp_seconds < 900
        labels: {severity: critical}
        annotations:
          summary: 'Fault on {{ $labels.line }} at {{ $value | printf "%.2f" }} km'
      - alert: FaultNotLocated
        expr: time() - rtlocator_last_fault_timestamp_seconds < 900 unless rtlocator_last_fault_distance_meters
        labels: {severity: critical}
        annotations:
          summary: "Fault on {{ $labels.line }} with no distance; its report's findings say why"

  # Once a minute, so that looking a day back costs little.
  - name: rtlocator-memory
    interval: 1m
    rules:
      - record: line:rtlocator_feeds:count
        expr: count by (job, instance, line) (rtlocator_feed_up)

  - name: rtlocator-health
    rules:
      # A pod that leaves discovery has no `up` at all. It is missed for a day, unless another took its lines over.
      - alert: LocatorDown
        expr: >
          up{job="rtlocator"} == 0
          or on (job, instance) (
            group by (job, instance) (
              last_over_time(line:rtlocator_feeds:count{job="rtlocator"}[1d]) unless on (job, line) rtlocator_feed_up
            )
            unless on (job, instance) up
          )
          or on (job) absent(up{job="rtlocator"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.instance $labels.job }} does not answer, so its lines are not watched"
      - alert: FeedLost
        expr: rtlocator_feed_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No usable samples from {{ $labels.terminal }} of {{ $labels.line }}"
      - alert: FeedLagging
        expr: rtlocator_lag_seconds > 0.25
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Samples from {{ $labels.terminal }} of {{ $labels.line }} arrive late"
      # A lone lost frame is routine, and the locator bridges it.
      - alert: SamplesLost
        expr: >
          increase(rtlocator_gaps_total[5m]) + increase(rtlocator_malformed_messages_total[5m]) > 10
        labels: {severity: warning}
        annotations:
          summary: "Gaps or unreadable messages from {{ $labels.terminal }} of {{ $labels.line }}"
      - alert: QueueDropping
        expr: increase(rtlocator_queue_dropped_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.queue }} queue of {{ $labels.instance }} overflowed"
      - alert: ClockUnlocked
        expr: rtlocator_clock_locked == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The clock at {{ $labels.terminal }} of {{ $labels.line }} is not locked, which two-ended wave location needs"
      - alert: OutboxGrowing
        expr: rtlocator_outbox_reports > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} reports at {{ $labels.instance }} wait for a destination"
      - alert: StorageFailing
        expr: rtlocator_storage_alarm == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot store events; it still locates and publishes"
      - alert: InternalErrors
        expr: increase(rtlocator_internal_errors_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} survived a defect; its log has the details"
      - alert: SettingsRefused
        expr: rtlocator_settings_refused == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new settings and runs on the old; a restart would fail"
      - alert: ReportsRefused
        expr: rtlocator_refused_reports > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.destination }} refuses {{ $value }} reports, which wait in the outbox"
      - alert: ReportsShortened
        expr: increase(rtlocator_shortened_reports_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Reports went to {{ $labels.destination }} without their analysis, to fit its packet limit"
      - alert: RecordFileRefused
        expr: increase(rtlocator_record_files_total{result="refused"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A recorder's file from {{ $labels.terminal }} of {{ $labels.line }} could not be read"
