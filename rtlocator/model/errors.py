"""Errors that a user can cause and mend. Each message names the file or stream, the place and the cause."""


class RtlocatorError(Exception):
    """The root of every error that rtlocator raises for bad input."""


class SettingsError(RtlocatorError):
    """A setting, an argument or a tower table is wrong."""


class FormatError(RtlocatorError):
    """A file or a message is not what its format requires."""


class LimitError(FormatError):
    """Input is past a stated limit of size, count or rate."""


class ChannelError(RtlocatorError):
    """A stream's channels cannot be matched to a terminal's roles."""


class ServiceError(RtlocatorError):
    """A port, a peer or the data directory cannot be used."""
