"""The job store in Redis, and the Celery worker that solves its jobs."""
