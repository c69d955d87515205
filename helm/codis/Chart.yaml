apiVersion: v2
name: codis
description: The operator for Codis, a sharded Redis
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
