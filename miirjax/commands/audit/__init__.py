"""Refit a finished run under controls, and say what its accuracy supports."""

from miirjax.commands.audit.command import audit

__all__ = ["audit"]
