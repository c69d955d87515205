# The operator's image, and that of every cluster that does not set spec.image.
image:
  repository: codis
  # Empty stands for the chart's appVersion.
  tag: ""

# One leads; the others stand by.
replicas: 1

resources:
  requests:
    cpu: 50m
    memory: 64Mi
