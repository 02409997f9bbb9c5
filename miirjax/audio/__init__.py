"""Audio files, and the features of sound that EEG follows."""
