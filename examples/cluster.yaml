# Two replicated groups behind the Service demo-proxy, port 19000. The password is in the Secret demo-auth.
apiVersion: codis.io/v1alpha1
kind: CodisCluster
metadata:
  name: demo
spec:
  groups: 2
  replicasPerGroup: 1
  proxy:
    replicas: 2
