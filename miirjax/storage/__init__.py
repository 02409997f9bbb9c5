"""Tables, arrays and the trials folder on disk."""
