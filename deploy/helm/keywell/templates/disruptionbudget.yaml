{{- if .Values.secrets.database.name -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "keywell.name" . }}
  labels: {{- include "keywell.labels" . | nindent 4 }}
spec:
  maxUnavailable: {{ .Values.disruptionBudget.maxUnavailable }}
  selector:
    matchLabels: {{- include "keywell.selector" . | nindent 6 }}
{{- end }}
