# `docker compose up` serves on 127.0.0.1:8000. docs/operation.md explains the variables below.
name: fbmserve

x-fbmserve: &fbmserve
  build: .
  init: true
  restart: unless-stopped
  depends_on:
    database:
      condition: service_healthy
  # Settings for the API and the workers, such as FBMSERVE_DISK_BUDGET=100GiB.
  env_file:
    - path: .env
      required: false
  environment:
    FBMSERVE_DATABASE: ${FBMSERVE_DATABASE:-postgresql://fbmserve@database:5432/fbmserve}
    PGPASSWORD: ${POSTGRES_PASSWORD:-fbmserve}
    FBMSERVE_PUBLIC: ${FBMSERVE_PUBLIC:-true}
    FBMSERVE_PORT: ${FBMSERVE_PORT:-8000}
    # Inside the container, where no other address could be published. FBMSERVE_LISTEN has the host's.
    FBMSERVE_HOST: 0.0.0.0
  # The API and the workers must see the same file, if FBMSERVE_DATABASE names one.
  volumes:
    - data:/data

services:
  database:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: fbmserve
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-fbmserve}
    volumes:
      - store:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that runs during the first set-up answers on the socket alone.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "fbmserve"]
      interval: 2s
      retries: 30

  api:
    <<: *fbmserve
    command: ["serve", "--no-worker"]
    ports:
      - ${FBMSERVE_LISTEN:-127.0.0.1:${FBMSERVE_PORT:-8000}}:${FBMSERVE_PORT:-8000}

  worker:
    <<: *fbmserve
    command: ["worker"]
    healthcheck:
      disable: true # a worker has no port; the API's /readyz counts the live ones

volumes:
  store:
  data:
