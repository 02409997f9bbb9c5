"""What a model is given: trials that are checked, cut and filtered, with their columns, sounds and features."""
