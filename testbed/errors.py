"""Errors that a user can put right. The command line prints them without a traceback."""


class UserError(Exception):
    """The message names the cause and the fix."""


class SettingError(UserError, ValueError):
    """A setting or an argument has a value that cannot be used."""
