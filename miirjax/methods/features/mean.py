"""The mean of the channels."""

from miirjax.methods.filtering import fixed_channels
from miirjax.methods.step import Step

STEP = Step(
    lambda settings, _: fixed_channels(lambda signals: signals.mean(axis=1, keepdims=True), settings),
    learns_from="nothing",
)
