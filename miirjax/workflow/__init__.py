"""The steps that several commands share, from their recorded settings to their verdict."""
