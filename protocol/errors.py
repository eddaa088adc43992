"""What can go wrong between parties."""


class ProtocolError(ValueError):
    """A peer sent something that the protocol does not allow. The message says what."""


class VersionError(ProtocolError):
    """A peer speaks another version of the protocol, and so is owed a Refusal where others are ignored."""


class JournalError(ValueError):
    """A journal cannot be used. The message names the file and the cause."""


class PeerError(RuntimeError):
    """A run cannot go on, because a party was lost, refused or never came. The message names it."""
