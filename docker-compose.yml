# docker compose up --build --detach --scale worker=4
# The settings, and how to open the service to a network, are in docs/operations.md.

x-kypsolve: &kypsolve
  build: .
  user: "10001"
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

services:
  redis:
    image: redis:7.4-alpine
    # Each write reaches the disk before it is acknowledged, so a 202 survives a crash.
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --save, ""]
    user: redis
    restart: unless-stopped
    volumes: ["jobs:/data"]
    networks: [store]
    healthcheck:
      # PING alone exits with 0 even while the server is loading its data.
      test: [CMD, redis-cli, -e, ping]
      interval: 5s
      timeout: 5s
      retries: 12

  api:
    <<: *kypsolve
    # The container listens on all its interfaces, but the port is published on loopback alone.
    command: [kyp, serve, --workers, "0", --allow-no-keys]
    environment:
      KYP_REDIS_URL: redis://redis:6379/0
      KYP_HOST: 0.0.0.0
      KYP_PORT: "8000"
      KYP_API_KEYS: ${KYP_API_KEYS:-}
      KYP_ROOT_PATH: ${KYP_ROOT_PATH:-}
      KYP_MAX_JOB_SECONDS: ${KYP_MAX_JOB_SECONDS:-}
      KYP_ALLOWED_HOSTS: ${KYP_ALLOWED_HOSTS:-api}
    ports: ["127.0.0.1:8000:8000"]
    networks: [default, store]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import os, urllib.request as u; u.urlopen(f"http://127.0.0.1:{os.environ['KYP_PORT']}/healthz")
      interval: 10s
      timeout: 5s
      retries: 6
      start_period: 20s

  worker:
    <<: *kypsolve
    command: [kyp, worker]
    environment:
      KYP_REDIS_URL: redis://redis:6379/0
    networks: [store]
    healthcheck:
      test: [CMD, kyp, worker, --check]
      interval: 20s
      timeout: 15s
      retries: 3
      start_period: 20s

networks:
  store:
    internal: true

volumes:
  jobs:
