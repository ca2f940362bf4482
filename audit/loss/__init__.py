"""From events to bounds on the privacy loss, and from those to a verdict."""
