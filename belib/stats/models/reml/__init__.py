"""Mixed models by restricted maximum likelihood, on batches of pattern statistics."""
