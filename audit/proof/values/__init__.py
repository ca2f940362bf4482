"""The core of a proof: what is known of each number, and how noise absorbs a difference."""
