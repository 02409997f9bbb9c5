"""What the simulators share: listeners, background activity, made-up music and the writing of files."""
