"""Methods that need no features before them, one file each."""
