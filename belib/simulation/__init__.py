"""The simulation programme of Patterson's thesis, which ``python -m belib.simulation`` runs."""
