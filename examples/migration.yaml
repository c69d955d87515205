# Moves 129 slots of the cluster in cluster.yaml to its second group, where they stay while this exists.
apiVersion: codis.io/v1alpha1
kind: SlotMigration
metadata:
  name: hot-range
spec:
  cluster: demo
  slots: "0-127,300"
  toGroup: 2
