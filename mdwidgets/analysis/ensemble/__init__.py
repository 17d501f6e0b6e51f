"""States, measurements and forward models: the `Ensemble` that BICePs takes."""
