apiVersion: 1

datasources:
  - name: Prometheus
    uid: adtally-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData: { timeInterval: 15s }

  - name: ClickHouse
    uid: adtally-clickhouse
    type: grafana-clickhouse-datasource
    jsonData: { host: clickhouse, port: 8123, protocol: http, username: adtally, defaultDatabase: adtally }
    secureJsonData: { password: $CLICKHOUSE_PASSWORD }
