# The store, the Dagster UI, the daemon and the review pages. See docs/deployment.md.
name: ihc

x-ihc: &ihc
  build: ..
  image: ihc-dagster:local
  pull_policy: never
  read_only: true
  init: true
  restart: unless-stopped
  volumes:
    - ./datasets:/opt/ihc/datasets:ro
    - /tmp  # Each container's own scratch disk, for its home and its downloads.
  environment:
    IHC_DATABASE_URL: postgresql://cleaner:${POSTGRES_PASSWORD:?Choose one of letters and digits.}@store/ihc
    IHC_REVIEW_URL: http://localhost:8700/
    IHC_REVIEW_TOKEN: ${IHC_REVIEW_TOKEN:?Choose one of at least 16 letters and digits.}
    AWS_ACCESS_KEY_ID:
    AWS_SECRET_ACCESS_KEY:
    AWS_DEFAULT_REGION:
    AWS_ENDPOINT_URL:

services:
  store:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: cleaner
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
      POSTGRES_DB: ihc
    volumes:
      - store:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=cleaner, --dbname=ihc]
      interval: 5s

  ui:
    <<: *ihc
    command: [dagster-webserver, -w, workspace.yaml, -h, 0.0.0.0, -p, "3000"]
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      store: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:3000/server_info')"]
      interval: 10s
      start_period: 2m

  daemon:
    <<: *ihc
    command: [dagster-daemon, run, -w, workspace.yaml]
    depends_on:
      ui: {condition: service_healthy}  # By then Dagster's tables exist.

  review:
    <<: *ihc
    # What it prints is the address with the token, which must not reach the container's log.
    command: [sh, -c, "exec ihc review serve --host 0.0.0.0 --port 8700 --allow-host localhost >/dev/null"]
    ports: ["127.0.0.1:8700:8700"]
    depends_on:
      store: {condition: service_healthy}

volumes:
  store:
