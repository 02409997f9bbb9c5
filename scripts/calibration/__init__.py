"""The parts of `calibrate.py`. Each module that has `SCENARIOS` covers one family of commands."""
