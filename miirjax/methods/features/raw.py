"""All channels."""

from miirjax.methods.filtering import fixed_channels
from miirjax.methods.step import Step

STEP = Step(
    lambda settings, _: fixed_channels(lambda signals: signals, settings),
    learns_from="nothing",
    about="the time courses of all channels",
    shared_settings=("standardise",),
)
