# A cache: no replicas, no volumes, no password, and the least recently used keys go when a server is full.
apiVersion: codis.io/v1alpha1
kind: CodisCluster
metadata:
  name: cache
spec:
  groups: 2
  replicasPerGroup: 0
  persistence: None
  auth:
    disabled: true
  proxy:
    replicas: 1
  server:
    config:
      maxmemory: 256mb
      maxmemory-policy: allkeys-lru
