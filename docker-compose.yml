# The whole service on one machine. docs/deploy.md says how to use it.
x-service: &service
  image: cardiostream:local
  build: {context: ., dockerfile: deploy/Dockerfile}
  restart: unless-stopped
  depends_on: [kafka]
  environment: {CARDIOSTREAM_CONFIG: /etc/cardiostream.toml}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  volumes: [&settings "./deploy/cardiostream.toml:/etc/cardiostream.toml:ro"]

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_LOG_DIRS: /var/lib/kafka/data

  worker:
    <<: *service
    command: [worker]
    deploy: {replicas: 2}

  gateway:
    <<: *service
    command: [gateway]
    ports: ["127.0.0.1:7420:7420", "127.0.0.1:7421:7421"]
    volumes: [*settings, "gateway:/data"]

  station:
    <<: *service
    command: [station]
    ports: ["127.0.0.1:8080:8080"]
    volumes: [*settings, "station:/data"]

  notifier:
    <<: *service
    command: [notify]
    volumes: [*settings, "notifier:/data"]

  simulator:
    <<: *service
    profiles: [simulate]
    command: [simulate, --beds=8, --scenario=healthy, --scenario=ectopy, --scenario=af, --scenario=vt]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./deploy/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/cardiostream.yml:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/cardiostream.json:ro
      - grafana:/var/lib/grafana

volumes:
  alertmanager: {}
  gateway: {}
  grafana: {}
  kafka: {}
  notifier: {}
  prometheus: {}
  station: {}
