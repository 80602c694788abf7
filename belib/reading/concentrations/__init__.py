"""From a table of concentrations to the curves that ``belib.methods.nca`` measures.

1. ``layout`` recognises such a table, and gives it a row for each sample.
2. ``marks`` says what each row is: a sample, a dose, or something to pass over.
3. ``times`` says when it was taken.
4. ``doses`` times it from the dose to analyse, and checks the schedule that results.

``nca`` leads a table through these, and has the result measured.
"""
