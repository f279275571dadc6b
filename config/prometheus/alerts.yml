groups:
  - name: gnssd
    rules:
      - alert: GnssdDown
        expr: up{job="gnssd"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "gnssd at {{ $labels.instance }} does not answer"}

      # Every fault of the status page, whatever its kind.
      - alert: GnssdFault
        expr: gnssd_finding{fault="true", kind!="no_source"} == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.subject }} has the fault {{ $labels.kind }}: see gnssd status"}

      - alert: GnssdRoversUncorrected
        expr: gnssd_finding{kind="no_source"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No station is fit to correct rovers on {{ $labels.subject }}"}

      - alert: GnssdStationSilent
        expr: gnssd_data_age_seconds > 300
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }} has sent no epoch for over 5 minutes"}

      # The best signal counts, since a receiver may track others on a few satellites only.
      - alert: GnssdPoorData
        expr: >-
          max by (instance, station) (gnssd_quality_received_ratio) < 0.8
          or min by (instance, station) (gnssd_quality_slips_per_thousand) > 20
          or min by (instance, station) (gnssd_quality_epochs_ratio) < 0.9
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }} misses observations or has many slips"}

      - alert: GnssdInterference
        expr: gnssd_quality_interference == 1
        labels: {severity: warning}
        annotations: {summary: "Signal strength at {{ $labels.station }} has fallen on all satellites at once"}

      - alert: GnssdClockJump
        expr: increase(gnssd_ppp_events_total{kind=~"clock_jump|frequency_step"}[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "The clock of {{ $labels.station }} had a {{ $labels.kind }} in the last hour"}

      - alert: GnssdAntennaMoved
        expr: increase(gnssd_ppp_events_total{kind="antenna_moved"}[6h]) > 0 or gnssd_baseline_moved == 1
        labels: {severity: critical}
        annotations: {summary: "An antenna has moved: {{ $labels.station }}{{ $labels.baseline }}"}

      - alert: GnssdIonosphereDisturbed
        expr: sum by (instance) (gnssd_ionosphere_disturbed) > 0
        for: 10m
        labels: {severity: info}
        annotations: {summary: "The ionosphere is disturbed over {{ $value }} station(s)"}

      - alert: GnssdCorrectionsStale
        expr: gnssd_withheld{product=~"map|klobuchar|vtec", reason="stale"} == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The {{ $labels.product }} product is stale, and rovers do not get it"}

      - alert: GnssdSsrStale
        expr: min by (instance, stream) (gnssd_ssr_age_seconds{part="clock"}) > 120
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The orbit and clock corrections of {{ $labels.stream }} are stale"}

      - alert: GnssdDiskLow
        expr: gnssd_disk_free_bytes < 5e8
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Under 0.5 GB is left for the output"}

      - alert: GnssdDiskFull
        expr: gnssd_writers_paused == 1
        labels: {severity: critical}
        annotations: {summary: "The disk is full, and the writers are paused"}

      # A kind of notice has no series until its first, which increase() would miss.
      - alert: GnssdLosingData
        expr: >-
          sum by (instance) (
            gnssd_notices_total{kind=~"write_failed|work_dropped"}
            unless gnssd_notices_total == gnssd_notices_total offset 10m
          ) > 0
          or sum by (instance) (increase(gnssd_lost_records_total[10m])) > 0
        labels: {severity: critical}
        annotations: {summary: "Writes fail or work is dropped: see the log"}
