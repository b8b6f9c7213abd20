# docker compose -f docker/compose.yaml up --build
# Kafka has no TLS or login here, so every port is published on the host's loopback only.
name: obstream

x-settings: &settings ./obstream.toml:/etc/obstream/obstream.toml:ro

x-worker: &worker
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  restart: unless-stopped
  stop_grace_period: 30s # a stage may take 20 s to finish its step
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    kafka:
      condition: service_healthy

services:
  kafka:
    image: apache/kafka:4.1.0
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false" # obstream creates them, with their retention
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      start_period: 60s

  feed:
    <<: *worker
    command: [run, --role, feed, --config, /etc/obstream/obstream.toml]
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - *settings
      - incoming:/var/lib/obstream/incoming

  decode:
    <<: *worker
    command: [run, --role, decode, --config, /etc/obstream/obstream.toml]
    deploy:
      replicas: 2
    ports: ["127.0.0.1::9464"]
    volumes:
      - *settings

  window:
    <<: *worker
    command:
      [run, --role, window, --config, /etc/obstream/obstream.toml, --out, /var/lib/obstream/products]
    ports: ["127.0.0.1:9465:9464"]
    volumes:
      - *settings
      - products:/var/lib/obstream/products

volumes:
  kafka:
  incoming:
  products:
