"""What `prepare` is asked to do with a lab's own recordings, as checked values."""

import dataclasses
import math

from miirjax.errors import InputError, require_choice
from miirjax.recordings.triggers import Rest
from miirjax.storage.units import VOLTS

_HIGHEST_NOTCH_HZ = 1000


@dataclasses.dataclass(frozen=True, kw_only=True)
class PrepareOptions:
    """The arguments of `miirjax.prepare` of the same names, checked."""

    window: tuple[float, float]
    channels: tuple[str, ...] = ()
    events: tuple[str, ...] = ()
    stimuli: tuple[str, ...] = ()
    event_column: str | None = None
    trigger_mask: int | None = None
    trigger_rest: Rest = None
    stream: str | None = None
    labels: str | None = None
    subjects: tuple[str, ...] = ()
    task: str | None = None
    sfreq: float | None = None
    unit: str | None = None
    band: tuple[float, float] | None = None
    resample: float | None = None
    bad: tuple[str, ...] = ()
    interpolate: bool = False
    montage: str | None = None
    reference: tuple[str, ...] = ()
    ica: bool = False
    eog: tuple[str, ...] = ()
    seed: int = 0
    notch: tuple[float, ...] = ()
    baseline: tuple[float, float] | None = None
    reject: float | None = None

    def __post_init__(self) -> None:
        start_s, stop_s = self.window
        if not -1e6 < start_s < stop_s < 1e6:
            raise InputError(f"--window takes START and a later STOP in seconds, not {start_s:g} {stop_s:g}.")
        if self.band and not (0 <= self.band[0] < (self.band[1] or math.inf) and any(self.band)):
            raise InputError("--band takes LOW and a higher HIGH in hertz; 0 leaves that side open.")
        for flag, rate in (("--sfreq", self.sfreq), ("--resample", self.resample)):
            if rate is not None and not 1 <= rate <= 1e6:
                raise InputError(f"{flag} must be from 1 to a million samples a second, not {rate:g}.")
        if not 0 <= self.seed < 2**32:
            raise InputError(f"--seed must be from 0 to {2**32 - 1}, not {self.seed}.")
        if self.trigger_mask is not None and not 0 < self.trigger_mask < 2**63:
            raise InputError(f"--trigger-mask is the sum of the bits that count, such as 255, not {self.trigger_mask}.")
        if isinstance(self.trigger_rest, int) and not 0 <= self.trigger_rest < 2**63:
            raise InputError(f"--trigger-rest is a level from 0 up, or none, not {self.trigger_rest}.")
        require_choice("unit", self.unit or "V", VOLTS)
        if not all(5 <= frequency_hz <= _HIGHEST_NOTCH_HZ for frequency_hz in self.notch):
            raise InputError("--notch takes the frequency of the mains in hertz, such as 50 or 60.")
        if self.baseline and not start_s <= self.baseline[0] < self.baseline[1] <= stop_s:
            raise InputError(
                f"--baseline takes START and a later STOP in seconds, within --window {start_s:g} {stop_s:g}. "
                "For a baseline before the event, begin the window there too."
            )
        if self.reject is not None and not 1 <= self.reject < math.inf:
            raise InputError(f"--reject takes microvolts from peak to peak, such as 150, not {self.reject:g}.")

    @property
    def named_bad(self) -> list[str]:
        return [name for name in self.bad if name != "auto"]

    @property
    def named_reference(self) -> list[str]:
        return [] if self.reference == ("average",) else list(self.reference)

    def window_samples(self, sfreq: float) -> tuple[int, int]:
        """The first sample at or after the window's start, and the first at or after its stop."""
        first, stop = (math.ceil(edge_s * sfreq - 1e-6) for edge_s in self.window)
        return first, stop

    def notches_hz(self, sfreq: float) -> list[list[float]]:
        """For each frequency of `notch`, its multiples whose notch fits below half the rate."""
        highest_hz = min((sfreq / 2 - 1) / 1.0025, _HIGHEST_NOTCH_HZ)
        return [[base_hz * n for n in range(1, int(highest_hz / base_hz) + 1)] for base_hz in self.notch]

    def check_rate(self, sfreq: float) -> None:
        """Refuse a band or a window that a recording at this rate cannot give."""
        rate = min(sfreq, self.resample or sfreq)
        if self.band and max(self.band) >= rate / 2:
            raise InputError(f"--band must lie below {rate / 2:g} Hz, half the sampling rate. Lower it.")
        if len(range(*self.window_samples(rate))) < 2:
            raise InputError(f"--window holds fewer than two samples at {rate:g} Hz. Widen it.")
        if not all(self.notches_hz(sfreq)):
            raise InputError(
                f"--notch must lie over 1 Hz below {sfreq / 2:g} Hz, half the sampling rate. Leave it out."
            )
        if self.baseline and (self.baseline[1] - self.baseline[0]) * (self.resample or sfreq) < 1:
            raise InputError("--baseline is shorter than one sample. Widen it.")
