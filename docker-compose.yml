# [ -f .env ] || (umask 077; echo "CPSO_API_KEYS=$(openssl rand -hex 24)" > .env)
# docker compose up --build --scale worker=2
name: cpso

x-cpso: &cpso
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *cpso
    command: [cpso, api, --host, 0.0.0.0, --port, "8000"]
    environment:
      CPSO_REDIS_URL: redis://redis:6379/0
      CPSO_API_KEYS: ${CPSO_API_KEYS:?Set CPSO_API_KEYS in .env, as the top of docker-compose.yml shows}
      # The API delivers the webhooks, since it alone has a way out.
      CPSO_WEBHOOK_SECRET: ${CPSO_WEBHOOK_SECRET:-}
      CPSO_WEBHOOK_HOSTS: ${CPSO_WEBHOOK_HOSTS:-}
    extra_hosts: ["host.docker.internal:host-gateway"]  # for a receiver on this machine
    # Keys travel in clear text: put a proxy with TLS in front before opening this to a network.
    ports: ["127.0.0.1:8000:8000"]
    networks: [default, store]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      timeout: 5s
      start_period: 20s

  worker:
    <<: *cpso
    command: [cpso, worker, --workers, "2"]
    environment:
      CPSO_REDIS_URL: redis://redis:6379/0
    networks: [store]
    healthcheck:
      test: [CMD, cpso, worker, --check]
      interval: 30s
      timeout: 10s
      start_period: 30s

  redis:
    image: redis:7.2-alpine
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --save, "",
              --maxmemory, 2gb, --maxmemory-policy, noeviction]
    volumes: ["jobs:/data"]
    networks: [store]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      timeout: 3s
      start_period: 60s

networks:
  # Neither Redis nor a solver can reach, or be reached from, anything outside.
  store:
    internal: true

volumes:
  jobs:
