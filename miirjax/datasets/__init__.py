"""The studies: their readers, designs, simulators and downloads."""
