"""Summary statistics made ready for the method: harmonised, stored, scanned for eQTLs and screened."""
