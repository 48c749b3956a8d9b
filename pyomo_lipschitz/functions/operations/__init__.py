"""The operations that known functions consist of. Each is defined once, for every use."""
