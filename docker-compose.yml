# infra/docker/make-env && docker compose up --build --detach
# See docs/deployment.md. Further ADTALLY_ settings go into adtally.env, and reach every service.
name: adtally

x-common: &common
  restart: unless-stopped
  logging:
    driver: json-file
    options: { max-size: 20m, max-file: '3' }

x-health: &health
  interval: 10s
  timeout: 5s
  retries: 6
  start_period: 2m

x-service: &service
  <<: *common
  build: { context: ., dockerfile: infra/docker/Dockerfile }
  init: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  stop_grace_period: 15s
  env_file: [{ path: adtally.env, required: false }]
  healthcheck:
    <<: *health
    test:
      - CMD
      - node
      - --eval
      - "fetch('http://127.0.0.1:' + process.env.ADTALLY_PORT + '/readyz').then(({ ok }) => process.exit(ok ? 0 : 1))"

x-settings: &settings
  ADTALLY_HOST: 0.0.0.0
  ADTALLY_API_KEYS: ingest:${INGEST_KEY:?run infra/docker/make-env},read:${READ_KEY:?},admin:${ADMIN_KEY:?}
  ADTALLY_KAFKA_BROKERS: kafka:19092
x-postgres: &postgres
  ADTALLY_POSTGRES_URL: postgres://adtally:${POSTGRES_PASSWORD:?run infra/docker/make-env}@postgres:5432/adtally
x-clickhouse: &clickhouse
  ADTALLY_CLICKHOUSE_URL: http://adtally:${CLICKHOUSE_PASSWORD:?run infra/docker/make-env}@clickhouse:8123/adtally
x-archive: &archive
  ADTALLY_ARCHIVE_DIR: /archive

services:
  kafka:
    <<: *common
    image: apache/kafka:4.2.2
    ports: ['127.0.0.1:9092:9092']
    volumes: [kafka:/var/lib/kafka/data]
    stop_grace_period: 1m
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LISTENERS: HOST://:9092,CONTROLLER://localhost:9093,NETWORK://:19092
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,NETWORK://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTROLLER:PLAINTEXT,NETWORK:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: NETWORK
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: 'false'
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: 4
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: 4
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      # With one copy of everything, only fsync survives a power cut.
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: 1
    healthcheck:
      <<: *health
      test: [CMD, bash, -c, 'exec 3<>/dev/tcp/127.0.0.1/19092']

  postgres:
    <<: *common
    image: postgres:18.7-alpine
    command: [postgres, -c, shared_buffers=1GB]
    ports: ['127.0.0.1:5432:5432']
    volumes: [postgres:/var/lib/postgresql]
    shm_size: 256mb
    environment:
      POSTGRES_USER: adtally
      POSTGRES_DB: adtally
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run infra/docker/make-env}
    healthcheck:
      <<: *health
      # Over TCP, which the server that sets up the database does not listen on.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=adtally]

  clickhouse:
    <<: *common
    image: clickhouse/clickhouse-server:26.8.36.3
    ports: ['127.0.0.1:8123:8123']
    volumes:
      - clickhouse:/var/lib/clickhouse
      - ./infra/docker/clickhouse.xml:/etc/clickhouse-server/config.d/adtally.xml:ro
    ulimits:
      nofile: { soft: 262144, hard: 262144 }
    environment:
      CLICKHOUSE_USER: adtally
      CLICKHOUSE_DB: adtally
      CLICKHOUSE_PASSWORD: ${CLICKHOUSE_PASSWORD:?run infra/docker/make-env}
    healthcheck:
      <<: *health
      # By name, since the server that sets up the database listens on loopback.
      test: [CMD, wget, --quiet, --spider, 'http://clickhouse:8123/ping']

  ingest:
    <<: *service
    command: [run, ingest]
    environment: { <<: *settings, ADTALLY_PORT: 8080 }
    ports: ['127.0.0.1:8080:8080']
    depends_on: [kafka]

  budget:
    <<: *service
    command: [run, budget]
    environment: { <<: [*settings, *postgres, *clickhouse], ADTALLY_PORT: 8081 }
    ports: ['127.0.0.1:8081:8081']
    depends_on: [kafka, postgres]

  reports:
    <<: *service
    command: [run, reports]
    environment: { <<: [*settings, *clickhouse], ADTALLY_PORT: 8082, ADTALLY_BUDGET_URL: 'http://budget:8081' }
    ports: ['127.0.0.1:8082:8082']
    depends_on: [kafka, clickhouse]

  aggregator:
    <<: *service
    command: [run, aggregator]
    environment: { <<: *settings, ADTALLY_PORT: 8083 }
    depends_on: [kafka]

  loader:
    <<: *service
    command: [run, loader]
    environment: { <<: [*settings, *clickhouse], ADTALLY_PORT: 8084 }
    depends_on: [kafka, clickhouse]

  archiver:
    <<: *service
    command: [run, archiver]
    environment: { <<: [*settings, *archive], ADTALLY_PORT: 8085 }
    volumes: [archive:/archive]
    depends_on: [kafka]

  auditor:
    <<: *service
    command: [run, auditor]
    environment:
      {
        <<: [*settings, *postgres, *clickhouse, *archive],
        ADTALLY_PORT: 8086,
        ADTALLY_BUDGET_URL: 'http://budget:8081',
      }
    volumes: [archive:/archive:ro]
    depends_on: [kafka, postgres, clickhouse]

  tracker:
    <<: *service
    command: [run, tracker]
    # It is the one to put before the internet, so it gets no API key.
    environment:
      ADTALLY_HOST: 0.0.0.0
      ADTALLY_KAFKA_BROKERS: kafka:19092
      ADTALLY_PORT: 8087
      ADTALLY_TRACKING_METRICS_PORT: 8097
      ADTALLY_TRACKING_KEYS: ${TRACKING_KEYS:?run infra/docker/make-env}
    ports: ['127.0.0.1:8087:8087']
    depends_on: [kafka]

  indexer:
    <<: *service
    command: [run, indexer]
    environment: { <<: [*settings, *clickhouse], ADTALLY_PORT: 8088 }
    depends_on: [kafka, clickhouse]

  attributor:
    <<: *service
    command: [run, attributor]
    environment: { <<: [*settings, *clickhouse], ADTALLY_PORT: 8089 }
    depends_on: [kafka, clickhouse]

  prometheus:
    <<: *common
    image: prom/prometheus:v3.13.1
    ports: ['127.0.0.1:9090:9090']
    volumes:
      - prometheus:/prometheus
      - ./infra/prometheus:/etc/prometheus:ro
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, --spider, 'http://127.0.0.1:9090/-/ready']

  grafana:
    <<: *common
    image: grafana/grafana:13.2.3
    ports: ['127.0.0.1:3000:3000']
    volumes:
      - grafana:/var/lib/grafana
      - ./infra/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./infra/grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      GF_PLUGINS_PREINSTALL_SYNC: grafana-clickhouse-datasource
      CLICKHOUSE_PASSWORD: ${CLICKHOUSE_PASSWORD:?run infra/docker/make-env}
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run infra/docker/make-env}
    depends_on: [prometheus, clickhouse]
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, --spider, 'http://127.0.0.1:3000/api/health']

volumes:
  kafka:
  postgres:
  clickhouse:
  archive:
  prometheus:
  grafana:
