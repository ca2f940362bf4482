"""A traced number as a function of its draws: in each of some cases, a linear form."""
