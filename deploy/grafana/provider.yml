apiVersion: 1
providers:
  - {name: cardiostream, type: file, options: {path: /etc/grafana/dashboards}}
