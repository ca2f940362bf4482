"""Upper bounds on privacy loss, from one run of a mechanism on values that carry a bound."""
