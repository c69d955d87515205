{{- define "codis.name" -}}
{{ .Release.Name }}-operator
{{- end }}

{{- define "codis.image" -}}
{{ required "image.repository must be set" .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion | toString }}
{{- end }}

{{- define "codis.selector" -}}
app.kubernetes.io/name: codis
app.kubernetes.io/component: operator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "codis.labels" -}}
{{ include "codis.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}
