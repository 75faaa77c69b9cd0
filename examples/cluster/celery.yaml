# What `dagster-celery worker start` reads.
execution:
  celery:
    broker:
      env: COUPLING_REDIS_URL
    backend:
      env: COUPLING_REDIS_URL
