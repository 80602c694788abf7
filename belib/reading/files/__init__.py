"""First stage: a file of any format, or a data frame, becomes a table of text cells."""
