# Scrapes one gnssd, and loads its alert rules. docs/reference/metrics.md explains them.
global:
  scrape_interval: 15s
  evaluation_interval: 1m

rule_files: [alerts.yml]

scrape_configs:
  - job_name: gnssd
    static_configs:
      - targets: ["127.0.0.1:9710"]
