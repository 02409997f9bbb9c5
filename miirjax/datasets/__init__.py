"""The studies, one folder each, with the code that they share for simulating and downloading."""
