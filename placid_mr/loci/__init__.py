"""Which gene at a locus acts on a distant one. Arrays only; `attribution` is the entry point."""
