"""A lab's own files to trials: formats, events, labels, channels and clean-up."""
