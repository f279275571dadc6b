# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
- name: a daemon that is down
  interval: 1m
  input_series:
  - {series: 'up{job="gnssd", instance="a"}', values: 1x5 0x10}
  alert_rule_test:
  - eval_time: 6m
    alertname: GnssdDown
    exp_alerts: []
  - eval_time: 9m
    alertname: GnssdDown
    exp_alerts:
    - exp_labels: {severity: critical, job: gnssd, instance: a}
      exp_annotations: {summary: gnssd at a does not answer}
- name: a silent station
  interval: 1m
  input_series:
  - {series: 'gnssd_data_age_seconds{station="A"}', values: 0+60x10}
  - {series: 'gnssd_data_age_seconds{station="B"}', values: 1x10}
  alert_rule_test:
  - eval_time: 4m
    alertname: GnssdStationSilent
    exp_alerts: []
  - eval_time: 6m
    alertname: GnssdStationSilent
    exp_alerts:
    - exp_labels: {severity: warning, station: A}
      exp_annotations: {summary: A has sent no epoch for over 5 minutes}
- name: poor data, but not one thin signal
  interval: 1m
  input_series:
  - {series: 'gnssd_quality_received_ratio{station="A", signal="1C"}', values: 0.6x20}
  - {series: 'gnssd_quality_received_ratio{station="B", signal="1C"}', values: 0.99x20}
  - {series: 'gnssd_quality_received_ratio{station="B", signal="5Q"}', values: 0.5x20}
  - {series: 'gnssd_quality_slips_per_thousand{station="C", signal="1C"}', values: 50x20}
  - {series: 'gnssd_quality_epochs_ratio{station="D"}', values: 0.5x20}
  alert_rule_test:
  - eval_time: 10m
    alertname: GnssdPoorData
    exp_alerts: []
  - eval_time: 16m
    alertname: GnssdPoorData
    exp_alerts:
    - exp_labels: {severity: warning, station: A}
      exp_annotations: {summary: A misses observations or has many slips}
    - exp_labels: {severity: warning, station: C}
      exp_annotations: {summary: C misses observations or has many slips}
    - exp_labels: {severity: warning, station: D}
      exp_annotations: {summary: D misses observations or has many slips}
- name: interference
  interval: 1m
  input_series:
  - {series: 'gnssd_quality_interference{station="A"}', values: 0 0 1}
  alert_rule_test:
  - eval_time: 1m
    alertname: GnssdInterference
    exp_alerts: []
  - eval_time: 2m
    alertname: GnssdInterference
    exp_alerts:
    - exp_labels: {severity: warning, station: A}
      exp_annotations: {summary: Signal strength at A has fallen on all satellites at once}
- name: a clock jump stands for an hour
  interval: 1m
  input_series:
  - {series: 'gnssd_ppp_events_total{station="A", kind="clock_jump"}', values: 0x5 1x80}
  alert_rule_test:
  - eval_time: 4m
    alertname: GnssdClockJump
    exp_alerts: []
  - eval_time: 10m
    alertname: GnssdClockJump
    exp_alerts:
    - exp_labels: {severity: warning, station: A, kind: clock_jump}
      exp_annotations: {summary: The clock of A had a clock_jump in the last hour}
  - eval_time: 10m
    alertname: GnssdAntennaMoved
    exp_alerts: []
  - eval_time: 70m
    alertname: GnssdClockJump
    exp_alerts: []
- name: a move seen by PPP or on a baseline
  interval: 1m
  input_series:
  - {series: 'gnssd_ppp_events_total{station="A", kind="antenna_moved"}', values: 0x5 1x5}
  - {series: 'gnssd_baseline_moved{baseline="B-C"}', values: 0x5 1x5}
  alert_rule_test:
  - eval_time: 4m
    alertname: GnssdAntennaMoved
    exp_alerts: []
  - eval_time: 9m
    alertname: GnssdAntennaMoved
    exp_alerts:
    - exp_labels: {severity: critical, station: A, kind: antenna_moved}
      exp_annotations: {summary: 'An antenna has moved: A'}
    - exp_labels: {severity: critical, baseline: B-C}
      exp_annotations: {summary: 'An antenna has moved: B-C'}
- name: one alert for a disturbed region
  interval: 1m
  input_series:
  - {series: 'gnssd_ionosphere_disturbed{station="A"}', values: 1x20}
  - {series: 'gnssd_ionosphere_disturbed{station="B"}', values: 1x20}
  - {series: 'gnssd_ionosphere_disturbed{station="C"}', values: '0x20'}
  alert_rule_test:
  - eval_time: 5m
    alertname: GnssdIonosphereDisturbed
    exp_alerts: []
  - eval_time: 11m
    alertname: GnssdIonosphereDisturbed
    exp_alerts:
    - exp_labels: {severity: info}
      exp_annotations: {summary: The ionosphere is disturbed over 2 station(s)}
- name: stale corrections, but not those that never were
  interval: 1m
  input_series:
  - {series: 'gnssd_withheld{product="map", reason="stale"}', values: 1x10}
  - {series: 'gnssd_withheld{product="vtec", reason="no_tec"}', values: 1x10}
  - {series: 'gnssd_ssr_age_seconds{stream="S", part="clock"}', values: 0+60x10}
  alert_rule_test:
  - eval_time: 6m
    alertname: GnssdCorrectionsStale
    exp_alerts:
    - exp_labels: {severity: warning, product: map, reason: stale}
      exp_annotations: {summary: 'The map product is stale, and rovers do not get it'}
  - eval_time: 6m
    alertname: GnssdSsrStale
    exp_alerts: []
  - eval_time: 9m
    alertname: GnssdSsrStale
    exp_alerts:
    - exp_labels: {severity: warning, stream: S}
      exp_annotations: {summary: The orbit and clock corrections of S are stale}
- name: writers that pause, and in the end lose records
  interval: 1m
  input_series:
  - {series: gnssd_writers_paused, values: 0x4 1x9 0x20}
  - {series: 'gnssd_lost_records_total{station="A"}', values: 0x11 50+50x2 150x20}
  alert_rule_test:
  - eval_time: 6m
    alertname: GnssdDiskFull
    exp_alerts:
    - exp_labels: {severity: critical}
      exp_annotations: {summary: 'The disk is full, and the writers are paused'}
  - eval_time: 16m
    alertname: GnssdDiskFull
    exp_alerts: []
  - eval_time: 10m
    alertname: GnssdLosingData
    exp_alerts: []
  - eval_time: 14m
    alertname: GnssdLosingData
    exp_alerts:
    - exp_labels: {severity: critical}
      exp_annotations: {summary: 'Writes fail or work is dropped: see the log'}
- name: a disk that fills
  interval: 1m
  input_series:
  - {series: gnssd_disk_free_bytes, values: 1000000000x5 1000x30}
  - {series: 'gnssd_notices_total{station="A", kind="write_failed"}', values: _x12 7x23}
  alert_rule_test:
  - eval_time: 8m
    alertname: GnssdDiskLow
    exp_alerts: []
  - eval_time: 12m
    alertname: GnssdDiskLow
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: Under 0.5 GB is left for the output}
  - eval_time: 8m
    alertname: GnssdLosingData
    exp_alerts: []
  - eval_time: 14m
    alertname: GnssdLosingData
    exp_alerts:
    - exp_labels: {severity: critical}
      exp_annotations: {summary: 'Writes fail or work is dropped: see the log'}
  - eval_time: 30m
    alertname: GnssdLosingData
    exp_alerts: []
- name: faults of any kind, from their start to their end
  interval: 1m
  input_series:
  - {series: 'gnssd_finding{subject="A", kind="no_ephemeris", fault="true"}', values: _x5 1x5 stale}
  - {series: 'gnssd_finding{subject="B", kind="late_data", fault="true"}', values: _x7 1 stale}
  - {series: 'gnssd_finding{subject="C", kind="disturbed", fault="false"}', values: 1x20}
  - {series: 'gnssd_finding{subject="VRS", kind="no_source", fault="true"}', values: _x5 1x5 stale}
  alert_rule_test:
  - eval_time: 4m
    alertname: GnssdFault
    exp_alerts: []
  - eval_time: 8m
    alertname: GnssdFault
    exp_alerts:
    - exp_labels: {severity: warning, subject: A, kind: no_ephemeris, fault: 'true'}
      exp_annotations: {summary: 'A has the fault no_ephemeris: see gnssd status'}
  - eval_time: 8m
    alertname: GnssdRoversUncorrected
    exp_alerts:
    - exp_labels: {severity: critical, subject: VRS, kind: no_source, fault: 'true'}
      exp_annotations: {summary: No station is fit to correct rovers on VRS}
  - eval_time: 12m
    alertname: GnssdFault
    exp_alerts: []
  - eval_time: 12m
    alertname: GnssdRoversUncorrected
    exp_alerts: []
