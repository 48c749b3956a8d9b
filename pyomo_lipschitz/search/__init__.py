"""Methods that find good points and prove nothing: local descents, and surrogates."""
