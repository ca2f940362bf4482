"""Every share by which a figure is trusted or allowed to differ, each with its reason."""

NEARLY = 0.005
"""What a method may have missed, as a share of the claim, and still pass it. Composition is good to
about 0.2% on each side, so a smaller share would leave every tight claim undecided."""
NEARLY_IF_ROUNDED = 0.02
"""`NEARLY` for rounding, whose figure assumes that every last bit errs the same way."""
COMPOSED = 0.002
"""The share of a loss that composing Laplace shifts gives up, so that its figure is certain. It is
also the share of dp_delta that the grid sets aside for the chance that its rounding adds up."""
STEADY = 1e-3
"""Shifts that differ by less count as the same. It is well inside `NEARLY`, and is above what
single precision does to them."""
TIE = 1e-5
"""Two losses that differ by less are a tie. It is a hundred times the tolerance of a linear
programme, so that no solver's last digits choose the pair that is reported."""
SOLVED = 1e-6
"""Taken off a figure that comes from a root or a quadrature, before it may refute a claim."""
SUMMED = 1e-9
"""The same for a plain sum, of up to ten million doubles. A term that is smaller than this share of
those that it was computed from is taken to be their rounding."""
NEGLIGIBLE = 1e-12
"""A probability that is more than lies off the grid, and than the rounding of its transform. It is
counted against both bounds, so a dp_delta this small gets no upper bound from the grid."""

DOUBLE, SINGLE, HALF = 2.0**-53, 2.0**-24, 2.0**-11
"""The relative error of one floating-point operation."""
ROUNDINGS_IN_AN_ITERATION = 16
"""A mechanism's update is allowed eight such errors in each of the two runs."""
ROUNDINGS_IN_A_CALL = 32
"""A program's output is allowed twice that, since its steps cannot be counted."""
