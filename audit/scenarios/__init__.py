"""What to audit: the scenario format, presets, and what their names refer to."""
