"""Today's rules that scale the limits to the reference's variability."""
