"""Message logs: writing them, reading them, and auditing them."""
