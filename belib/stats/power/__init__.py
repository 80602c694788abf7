"""The chance of passing, by numerical integration."""
