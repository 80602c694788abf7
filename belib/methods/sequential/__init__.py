"""Two-stage studies: their design, and their analysis."""
