# VTTSI_PROJECT=/path/to/project POSTGRES_PASSWORD=... VTTSI_API_TOKEN=... docker compose up --build
x-vttsi: &vttsi
  build: .
  restart: unless-stopped
  init: true
  environment:
    VTTSI_POSTGRES_URL: postgresql://vttsi@postgres/vttsi
    # Outside the URL, a password may hold any character.
    PGPASSWORD: ${POSTGRES_PASSWORD:?set a password}
    VTTSI_BROKER_URL: redis://redis:6379/0
  volumes:
    - ${VTTSI_PROJECT:?name the project folder}:/project
  depends_on:
    postgres:
      condition: service_healthy
    redis:
      condition: service_started

services:
  postgres:
    # Built for amd64 and arm64. postgis/postgis is for amd64 alone.
    image: imresamu/postgis:15-3.5
    restart: unless-stopped
    environment:
      POSTGRES_USER: vttsi
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set a password}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username vttsi
      interval: 5s
      retries: 24

  redis:
    image: redis:7.2
    restart: unless-stopped

  dagster:
    <<: *vttsi
    ports:
      - 127.0.0.1:3000:3000

  worker:
    <<: *vttsi
    command: [worker, /project]
    deploy:
      replicas: 2

  dashboard:
    <<: *vttsi
    command: [serve, /project, --host, 0.0.0.0, --port, "8000"]
    environment:
      VTTSI_API_TOKEN: ${VTTSI_API_TOKEN:?set a token}
    ports:
      - 127.0.0.1:8000:8000

  collector:
    <<: *vttsi
    profiles: [live]
    command: [collect, /project]
    environment: [VTTSI_VCC_URL, VTTSI_VCC_CLIENT_ID, VTTSI_VCC_CLIENT_SECRET]
    depends_on: []

volumes:
  postgres:
