apiVersion: v1
kind: Service
metadata:
  name: {{ include "keywell.name" . }}
  labels: {{- include "keywell.labels" . | nindent 4 }}
  annotations: {{ toJson .Values.service.annotations }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "keywell.selector" . | nindent 4 }}
  ports:
    - {name: api, port: {{ .Values.service.port }}, targetPort: api}
---
# The metrics need no token, so only this Service has them, which stays inside the cluster.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "keywell.name" . }}-nodes
  labels: {{- include "keywell.labels" . | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "keywell.selector" . | nindent 4 }}
  ports:
    - {name: api, port: 7450, targetPort: api}
    - {name: metrics, port: 7451, targetPort: metrics}
