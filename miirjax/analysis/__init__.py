"""The numerics of the commands that classify nothing, and of those that match EEG with sound."""
