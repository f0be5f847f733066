# One node on SQLite, without TLS. Reach it with `kubectl port-forward`.
insecureHTTP: true
drainSeconds: 0
persistence: {size: 1Gi}
