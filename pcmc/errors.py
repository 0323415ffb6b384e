"""The errors that pcmc raises on purpose."""


class InputError(ValueError):
    """Something the user can fix. The message names the cause and the fix."""


class ArgumentError(InputError, TypeError):
    """A function was given an argument of the wrong shape, dtype or value."""


class Interrupted(KeyboardInterrupt):
    """The run was told to end, or lost another host. What is stored can be continued."""
