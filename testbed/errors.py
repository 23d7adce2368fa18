"""The errors that the project raises on purpose. Each message gives the cause and the way out."""


class IsacError(Exception):
    """A failure while running, and the root of the others. The command exits with 1."""


class InputError(IsacError, ValueError):
    """An argument, a setting or a file cannot be used. The command exits with 2."""


class RadioError(IsacError):
    """The radio or its library failed."""


class RadioLostError(RadioError):
    """The radio does not answer, or no longer does. Close it; opening it again may succeed."""


class RefusalError(InputError):
    """A method cannot answer for this cube, though its settings are good. Another cube may do."""
