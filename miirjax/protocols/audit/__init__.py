"""Refit a finished run under controls, and say what its accuracy supports."""

from miirjax.protocols.audit.command import audit

__all__ = ["audit"]
