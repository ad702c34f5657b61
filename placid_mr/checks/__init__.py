"""What may be wrong with a study. Each check returns findings, which its caller puts in the journal."""
