"""The cut at the noise: a second run is handed the noisy values of the first."""
