apiVersion: 1
datasources:
  - {name: Prometheus for gnssd, uid: gnssd, type: prometheus, access: proxy, url: "http://127.0.0.1:9090"}
