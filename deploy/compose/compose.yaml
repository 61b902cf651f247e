# Four validators with test keys, whose sidecar replicas stand behind HAProxy.

x-hardened: &hardened
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-validator: &validator
  <<: *hardened
  image: ${QUORATE_IMAGE:-quorate}
  depends_on:
    genesis: {condition: service_completed_successfully}
    balancer: {condition: service_started}
  environment:
    QUORATE_AGGSVC: balancer:50051
    QUORATE_GRPC_LISTEN: 0.0.0.0:26601
    QUORATE_HTTP_LISTEN: 0.0.0.0:26602
    QUORATE_LOG_FORMAT: json
  volumes: ["homes:/var/lib/quorate"]
  networks: [default, verifiers]

services:
  genesis:
    <<: *hardened
    image: ${QUORATE_IMAGE:-quorate}
    restart: "no"
    entrypoint: [sh, -c]
    command:
      - test -d node3 || quorate testnet --home . --hosts validator0,validator1,validator2,validator3
    volumes: ["homes:/var/lib/quorate"]
    network_mode: none

  validator0:
    <<: *validator
    command: [start, --home, node0]
  validator1:
    <<: *validator
    command: [start, --home, node1]
  validator2:
    <<: *validator
    command: [start, --home, node2]
  validator3:
    <<: *validator
    command: [start, --home, node3]

  aggsvc:
    <<: *hardened
    image: ${QUORATE_IMAGE:-quorate}
    # Plain text only because this network never leaves the host. Between hosts, use mutual TLS.
    command: [aggsvc, serve, --listen, "0.0.0.0:50051", --allow-plaintext, --http, "0.0.0.0:9464"]
    environment:
      QUORATE_LOG_FORMAT: json
    stop_grace_period: 30s
    networks: [verifiers]
    deploy:
      replicas: 2
      resources:
        limits: {memory: 1G}

  balancer:
    <<: *hardened
    image: ${HAPROXY_IMAGE:-haproxy:2.8}
    entrypoint: [haproxy, -db, -f, /etc/quorate/haproxy.cfg]
    depends_on: [aggsvc]
    volumes: ["./haproxy.cfg:/etc/quorate/haproxy.cfg:ro"]
    networks: [verifiers]

  prometheus:
    <<: *hardened
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.0}
    entrypoint: [prometheus, --config.file=/etc/quorate/prometheus.yaml, --storage.tsdb.path=/prometheus]
    volumes: ["../prometheus:/etc/quorate:ro", "metrics:/prometheus"]
    networks: [default, verifiers]

  grafana:
    image: ${GRAFANA_IMAGE:-grafana/grafana:11.1.0}
    restart: unless-stopped
    depends_on: [prometheus]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/quorate/dashboard.json
    volumes:
      - ../grafana/dashboard.json:/etc/quorate/dashboard.json:ro
      - ../grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/quorate.yaml:ro
      - ../grafana/datasources.yaml:/etc/grafana/provisioning/datasources/quorate.yaml:ro

networks:
  verifiers:
    internal: true

volumes:
  homes:
  metrics:
