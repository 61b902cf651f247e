global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: validator
    static_configs:
      - targets: ["validator0:26602", "validator1:26602", "validator2:26602", "validator3:26602"]
  - job_name: aggsvc
    dns_sd_configs:
      - {names: [aggsvc], type: A, port: 9464, refresh_interval: 5s}
