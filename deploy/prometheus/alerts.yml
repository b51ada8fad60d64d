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

  - name: rtlocator-health
    rules:
      - alert: LocatorDown
        expr: up{job="rtlocator"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so its lines are not watched"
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
          summary: "{{ $value }} reports at {{ $labels.instance }} wait for a broker"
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
