"""What all parts share: errors, limits, settings, the journal, threads, and matrices too large for memory."""
