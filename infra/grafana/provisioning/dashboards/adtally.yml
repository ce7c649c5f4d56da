apiVersion: 1

providers:
  - name: adtally
    folder: adtally
    type: file
    options: { path: /etc/grafana/dashboards }
