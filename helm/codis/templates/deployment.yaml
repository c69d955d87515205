apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "codis.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "codis.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {{- include "codis.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "codis.labels" . | nindent 8 }}
    spec:
      serviceAccountName: {{ include "codis.name" . }}
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: operator
          image: {{ include "codis.image" . | quote }}
          args:
            - operator
            - --default-image={{ include "codis.image" . }}
            - --http-port=19002
          ports:
            - {name: http, containerPort: 19002}
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources: {{- toYaml .Values.resources | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
