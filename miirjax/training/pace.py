"""How wide an accelerator's round may be, so that it ends in about a minute and can be saved."""

import dataclasses

from miirjax.training.work import Work

_ROUND_S = 60.0
# A device counts as full once the models take this many times as long as starting the kernels.
_FILLING = 3
# A second width is a second compilation, so it must mend a large error, with much work still ahead.
_TOLERATED_ERROR = 3.0
_WORTH_COMPILING_S = 600.0


@dataclasses.dataclass(frozen=True)
class Pace:
    """A stage's estimated work, and the most models that a device has memory for."""

    work: Work
    most: int

    def first_width(self, n_models: int) -> int:
        """The width for a device's models. Rounds are equally full, since a last one costs as much as the others."""
        n_rounds = -(-n_models // self._widest(self.work))
        return -(-n_models // n_rounds)

    def corrected_width(self, width: int, took_s: float, n_models: int) -> int:
        """The width for a device's remaining models, after a round of `width` took this long."""
        if took_s * n_models / width < _WORTH_COMPILING_S or not self.work.per_model_s:
            return width
        better = min(self._widest(self.work * (took_s / self.work.seconds(width))), n_models)
        if 1 / _TOLERATED_ERROR < better / width < _TOLERATED_ERROR:
            return width
        # A power of two, so that a repeated run finds the program in the cache.
        return 2 ** (better.bit_length() - 1)

    def _widest(self, work: Work) -> int:
        """Never less than fills the device: narrower rounds would hardly be shorter, and there would be more."""
        if not work.per_model_s:
            return self.most
        in_time = (_ROUND_S - work.fixed_s) / work.per_model_s
        filling = _FILLING * work.fixed_s / work.per_model_s
        return min(max(round(in_time), round(filling), 1), self.most)
