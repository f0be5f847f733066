apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "keywell.name" . }}
  labels: {{- include "keywell.labels" . | nindent 4 }}
data:
  keywell.yaml: |
    {{- include "keywell.settings" . | nindent 4 }}
