# Install with values-development.yaml or values-production.yaml on top of these.

# Build it from deploy/Dockerfile, and push it to a registry of your own.
image: {repository: keywell, tag: latest, pullPolicy: IfNotPresent}
imagePullSecrets: []

# Each names a key of a Secret that exists already. The chart holds no value, so
# none is in Helm's history. One without a name is not used.
secrets:
  rootKey: {name: keywell, key: root-key}
  adminToken: {name: keywell, key: admin-token}
  # Without it the data is in SQLite, on the volume of the one node.
  database: {name: "", key: database-url}
  databaseReplica: {name: "", key: database-replica-url}
  redis: {name: "", key: redis-url}

# A Secret of the type kubernetes.io/tls. Without one, insecureHTTP must be true.
tlsSecret: ""
insecureHTTP: false

# The settings file: see docs/operations/server.md. tlsSecret sets tls.certFile and tls.keyFile.
settings: {}
# Secrets whose keys become files in /etc/keywell/files/NAME/, for settings such
# as signingKeyFile, or the sslrootcert of a database's URL.
secretFiles: []
# More variables, as in a container's env.
env: []

# Ignored with autoscaling.
replicas: 1
autoscaling: {enabled: false, minReplicas: 3, maxReplicas: 10, targetCPUPercent: 60}
# For a cluster on PostgreSQL.
disruptionBudget: {maxUnavailable: 1}
# Runs `keywell migrate schema` on PostgreSQL before an install or an upgrade.
migration: {enabled: true, deadlineSeconds: 600}
# How long a node serves on after SIGTERM, while the balancers let go of it.
drainSeconds: 10

# Each node's volume, for its name, its audit journal and its snapshot.
persistence: {size: 2Gi, storageClass: ""}
service: {type: ClusterIP, port: 7450, annotations: {}}
# Needs the Prometheus Operator. The labels are those that it selects by.
podMonitor: {enabled: false, labels: {}}

resources:
  requests: {cpu: 100m, memory: 256Mi}
# One that exists already, as for a cloud's workload identity.
serviceAccountName: ""
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
