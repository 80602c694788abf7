"""Average bioequivalence, and the check of its outliers."""
