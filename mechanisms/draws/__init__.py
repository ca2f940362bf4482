"""Every random draw is a site, which passes through the handlers of its thread."""
