"""How work is run: threads, progress, cancelling, caching and memory limits."""
