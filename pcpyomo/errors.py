"""What pcpyomo raises and warns with."""


class InputError(ValueError):
    """The problem, a setting or a file is wrong. The message names the cause and the remedy."""


class OptionError(InputError):
    """IPOPT refuses an option, which no other start, scale or case can mend."""


class SolveError(RuntimeError):
    """A solve or a simulation failed, so there is no result."""


class AccuracyWarning(UserWarning):
    """There is a result, but independent simulation does not confirm it."""
