"""Expected failures. Each message names the file or option, the cause and the remedy."""


class RpcaError(Exception):
    """A job failed for a reason that needs no traceback."""

    exit_code = 1


class InputError(RpcaError, ValueError):
    """The input cannot be read or solved as it is; trying again will not help."""


class ResourceError(RpcaError):
    """The machine lacks the memory, disk space or permission that the job needs."""


class UsageError(RpcaError, ValueError):
    """A flag, option or configuration file is wrong."""

    exit_code = 2


class RpcaWarning(UserWarning):
    """What the command prints as a warning, the Python functions issue as this."""
