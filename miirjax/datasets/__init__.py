"""Files to `Trials`: readers, clean-up, downloads and simulators. The only package that imports MNE."""
