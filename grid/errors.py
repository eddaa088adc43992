"""The one error for input that cannot be used."""


class InputError(ValueError):
    """A case, or another file or value from the user, is unusable. The message names the cause and place."""
