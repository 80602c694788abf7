"""A study in, a result out: a room for each chapter."""
