"""Credit for draws that are not added normal or Laplace noise.

A traced run tells the observer every such draw. Where one turns out to reach the view by one way
alone, the observer need not have been told, and that way is bounded by the draw's own law.
"""
