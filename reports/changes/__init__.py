"""What changed between two reports by more than chance allows."""
