# Three nodes or more with TLS, on a PostgreSQL and a Redis that you run.
secrets:
  database: {name: keywell}
  redis: {name: keywell}
tlsSecret: keywell-tls

autoscaling: {enabled: true}
persistence: {size: 10Gi}
# No limit on CPU, for throttling would delay reads.
resources:
  requests: {cpu: "1", memory: 1Gi}
  limits: {memory: 2Gi}
env:
  - {name: GOMEMLIMIT, value: 1700MiB}

settings:
  protectedEnvs: [prod, production]
  serveStaleFor: 10m
  # Add a bucket, or the alert KeywellBackupOld fires:
  # backups: {to: "s3://BUCKET?region=REGION&prefix=keywell/"}
