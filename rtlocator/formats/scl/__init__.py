"""IEC 61850-6 configuration files (SCD, ICD, CID), as far as they describe sampled values."""
