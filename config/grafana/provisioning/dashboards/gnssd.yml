apiVersion: 1
providers:
  - {name: gnssd, folder: gnssd, type: file, options: {path: /etc/grafana/dashboards}}
