apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "codis.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "codis.labels" . | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "codis.name" . }}
  labels: {{- include "codis.labels" . | nindent 4 }}
rules:
  # patch is for the finalizer.
  - apiGroups: [codis.io]
    resources: [codisclusters]
    verbs: [get, list, watch, patch]
  - apiGroups: [codis.io]
    resources: [codisclusters/status]
    verbs: [patch, update]
  - apiGroups: [codis.io]
    resources: [servergroups, slotmigrations]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [codis.io]
    resources: [servergroups/status, slotmigrations/status]
    verbs: [patch]
  # For owner references that block the owner's deletion.
  - apiGroups: [codis.io]
    resources: [codisclusters/finalizers, servergroups/finalizers]
    verbs: [update]
  # Setting an owner on an object that exists takes the right to delete it.
  - apiGroups: [apps]
    resources: [deployments, statefulsets]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [services]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, list, watch, create, patch, delete]
  # patch is for the role label, and delete for rollouts.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch, patch, delete]
  - apiGroups: [""]
    resources: [nodes]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, create]
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [list]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ include "codis.name" . }}
  labels: {{- include "codis.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ include "codis.name" . }}
subjects:
  - kind: ServiceAccount
    name: {{ include "codis.name" . }}
    namespace: {{ .Release.Namespace | quote }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ include "codis.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "codis.labels" . | nindent 4 }}
rules:
  # create cannot be limited to a name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [codis-operator]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ include "codis.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "codis.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ include "codis.name" . }}
subjects:
  - kind: ServiceAccount
    name: {{ include "codis.name" . }}
    namespace: {{ .Release.Namespace | quote }}
