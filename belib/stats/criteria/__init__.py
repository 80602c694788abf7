"""What each criterion of bioequivalence asks of the estimates."""
