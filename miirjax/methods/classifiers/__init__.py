"""What may stand after the plus in FEATURES+CLASSIFIER, one file each."""
