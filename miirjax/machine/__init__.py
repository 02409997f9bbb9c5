"""What `bench` measures: whether this machine's fits agree with the CPU's, and their speed."""
