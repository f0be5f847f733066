{{- if .Values.podMonitor.enabled -}}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "keywell.name" . }}
  labels:
    {{- include "keywell.labels" . | nindent 4 }}
    {{- with .Values.podMonitor.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels: {{- include "keywell.selector" . | nindent 6 }}
  podMetricsEndpoints:
    - port: metrics
      # The alerts and the dashboard take each job for one cluster.
      relabelings: [{action: replace, targetLabel: job, replacement: {{ include "keywell.name" . }}}]
{{- end }}
