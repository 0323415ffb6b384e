"""The errors that pcmc raises on purpose."""


class InputError(ValueError):
    """Something the user can fix. The message names the cause and the fix."""


class ArgumentError(InputError, TypeError):
    """A function was given an argument of the wrong shape, dtype or value."""


class ContractError(InputError):
    """A user's function gave something that its role does not allow. The message names it."""


class Interrupted(KeyboardInterrupt):
    """The run was told to end. What is stored can be continued."""


def one_line(error: BaseException) -> str:
    """An exception from someone else's code, short enough for a message."""
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line}"
