"""What may stand before the plus in FEATURES+CLASSIFIER, one file each."""
