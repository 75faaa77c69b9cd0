# Read by `dagster dev` in this folder. Order books are confidential, so nothing is sent anywhere.
telemetry:
  enabled: false
