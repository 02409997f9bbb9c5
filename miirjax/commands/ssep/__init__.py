"""Steady-state responses."""

from miirjax.commands.ssep.command import ssep

__all__ = ["ssep"]
