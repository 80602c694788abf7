"""Third stage: each dose's subject, sequence, period and treatment, checked against each other."""
