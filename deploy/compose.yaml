# A coordinator and three storage nodes, each with a replica of every shard.
# In this folder: docker compose up --detach
# docs/guides/deployment.md explains it, and lists the variables that it reads.

x-container: &container
  image: ${IMAGE:-unnestdb:local}
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-server: &server
  <<: *container
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, unnest, health]
    interval: 3s
    timeout: 5s
    retries: 3
    start_period: 5m
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "5" }

x-server-environment: &server-environment
  UNNEST_CLUSTER_SECRET_FILE: /secrets/cluster/secret
  UNNEST_METRICS_LISTEN: 0.0.0.0:4080
  UNNEST_METRICS_TOKEN_FILE: /secrets/cluster/metrics-token
  # The servers share a machine, so none may take the default share of all its memory.
  UNNEST_MEMORY_BUDGET: ${UNNEST_MEMORY_BUDGET:-2560MiB}
  UNNEST_LOG: ${UNNEST_LOG:-info}
  UNNEST_LOG_FORMAT: ${UNNEST_LOG_FORMAT:-text}

x-node: &node
  <<: *server
  command: [storage-node]
  environment:
    <<: *server-environment
    UNNEST_LISTEN: 0.0.0.0:4100
    UNNEST_DATA_DIR: /data
    # For what queries spill. The files have no names, and end with their query.
    TMPDIR: /data
    UNNEST_CACHE_SIZE: ${UNNEST_CACHE_SIZE:-1GiB}
  networks: [storage]
  depends_on:
    secrets: { condition: service_completed_successfully }

x-coordinator: &coordinator
  <<: *server
  command: [coordinator]
  environment:
    <<: *server-environment
    UNNEST_NODES: node1:4100,node2:4100,node3:4100
    UNNEST_REPLICAS: ${UNNEST_REPLICAS:-3}
    UNNEST_HOST: 0.0.0.0
    UNNEST_ROOT_PASSWORD_FILE: /secrets/client/root-password
    UNNEST_TLS_CERT: /secrets/server/cert.pem
    UNNEST_TLS_KEY: /secrets/server/key.pem
  volumes:
    - cluster-secrets:/secrets/cluster:ro
    - server-secrets:/secrets/server:ro
    - client-secrets:/secrets/client:ro
    - coordinator-tmp:/tmp
  # It waits for the nodes by itself. This makes it stop before them.
  depends_on:
    secrets: { condition: service_completed_successfully }
    node1: { condition: service_started }
    node2: { condition: service_started }
    node3: { condition: service_started }

x-client: &client
  <<: *container
  profiles: [clients]
  environment:
    UNNEST_ENDPOINT: https://coordinator:4001
    UNNEST_TLS_CA: /secrets/client/ca.pem
    UNNEST_PASSWORD_FILE: /secrets/client/root-password
  volumes: ["client-secrets:/secrets/client:ro"]
  networks: [clients]
  depends_on:
    coordinator: { condition: service_healthy }

services:
  # Makes the secrets that are missing, and ends. It is also the service that builds the image.
  secrets:
    <<: *container
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      target: ${IMAGE_TARGET:-from-source}
      args: [DEBIAN_IMAGE, RUST_IMAGE]
    command: [secrets, /secrets, --name, coordinator]
    network_mode: none
    volumes:
      - cluster-secrets:/secrets/cluster
      - server-secrets:/secrets/server
      - client-secrets:/secrets/client

  coordinator:
    <<: *coordinator
    ports:
      - 127.0.0.1:${UNNEST_MYSQL_PORT:-4000}:4000
      - 127.0.0.1:${UNNEST_GRPC_PORT:-4001}:4001
    networks: [clients, storage]

  # Whichever of the two holds the lease answers under the name `coordinator`.
  standby:
    <<: *coordinator
    profiles: [standby]
    ports:
      - 127.0.0.1:${STANDBY_MYSQL_PORT:-4010}:4000
      - 127.0.0.1:${STANDBY_GRPC_PORT:-4011}:4001
    networks:
      clients: { aliases: [coordinator] }
      storage:

  node1:
    <<: *node
    volumes: ["node1-data:/data", "cluster-secrets:/secrets/cluster:ro"]
  node2:
    <<: *node
    volumes: ["node2-data:/data", "cluster-secrets:/secrets/cluster:ro"]
  node3:
    <<: *node
    volumes: ["node3-data:/data", "cluster-secrets:/secrets/cluster:ro"]

  # Clients, logged in as root, for `docker compose run --rm`.
  sql:
    <<: *client
    entrypoint: [unnest, sql]
  bench:
    <<: *client
    entrypoint: [unnest, bench]
    command: [subqueries]
  cluster:
    <<: *client
    entrypoint: [unnest, cluster]
    command: [status]

networks:
  clients:
  storage:
    internal: true

volumes:
  node1-data:
  node2-data:
  node3-data:
  coordinator-tmp:
  cluster-secrets:
  server-secrets:
  client-secrets:
