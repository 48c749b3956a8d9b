"""Read a Python function by running it on tracing numbers, in a process of its own."""
