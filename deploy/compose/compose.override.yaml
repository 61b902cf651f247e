# The ports that reach the host, on loopback only. Compose reads this file by default.
services:
  validator0:
    ports: ["127.0.0.1:26601:26601", "127.0.0.1:26602:26602"]
  prometheus:
    ports: ["127.0.0.1:9090:9090"]
  grafana:
    ports: ["127.0.0.1:3000:3000"]
