"""What a researcher runs. A command checks its input, calls the core, and records the result."""
