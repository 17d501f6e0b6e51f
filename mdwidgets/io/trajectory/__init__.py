"""The trajectory: loading, joining runs, time, views and caches."""
