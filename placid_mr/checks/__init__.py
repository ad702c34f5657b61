"""What may be wrong with a study."""
