"""The one engine that fits many models at once. It knows nothing of EEG."""
