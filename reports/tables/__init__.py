"""Tables: what they hold, and their file formats."""
