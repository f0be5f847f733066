# The options that neither values file uses, on top of production's.
secrets:
  databaseReplica: {name: keywell}
secretFiles: [spiffe]
settings:
  tls: {spiffeTrustDomain: example.org, spiffeBundleFile: /etc/keywell/files/spiffe/bundle.pem}
  # Helm reads every number as a float, which must not come out as 1e+06.
  tenantLimits: {requestsPerSecond: 1000000}
  backups: {to: /var/lib/keywell/backups, keep: 3}
autoscaling: {enabled: false}
replicas: 2
persistence: {storageClass: fast}
service: {type: LoadBalancer, port: 443, annotations: {example.org/internal: "true"}}
podMonitor: {enabled: true, labels: {release: prometheus}}
imagePullSecrets: [{name: registry}]
serviceAccountName: keywell
podAnnotations: {example.org/team: platform}
podLabels: {tier: core}
nodeSelector: {kubernetes.io/os: linux}
tolerations: [{key: dedicated, operator: Exists}]
