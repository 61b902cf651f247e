# Laid over the stack in tests, so that nothing leaves its two networks. Docker would otherwise
# ask outside name servers for a container that has been cut off.
x-sealed: &sealed
  dns: 127.0.0.1
  dns_search: .
  restart: "no"

services:
  validator0: *sealed
  validator1: *sealed
  validator2: *sealed
  validator3: *sealed
  aggsvc: *sealed
  balancer: *sealed
  prometheus:
    <<: *sealed
    # For promtool.
    tmpfs: /tmp

networks:
  default:
    internal: true
