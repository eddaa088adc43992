"""What can go wrong between parties."""


class ProtocolError(ValueError):
    """A peer sent something that the protocol does not allow. The message says what."""


class VersionError(ProtocolError):
    """A peer uses another protocol version. The peer gets a Refusal; other bad frames are ignored."""


class OutOfOrderError(ProtocolError):
    """A request needs earlier ones that the agent has not answered."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]}. If this agent was started with --fresh or has lost its journal, the run cannot "
            "go on: give every party --fresh"
        )


class JournalError(ValueError):
    """A journal cannot be used. The message names the file and the cause."""


class FinishedError(JournalError):
    """The journal is that of a party which has finished its run, with the same inputs."""


class PeerError(RuntimeError):
    """A run cannot continue: a party was lost, was refused or never connected. The message names it."""


class DisagreementError(PeerError):
    """The parties' inputs do not fit together. The message names the parties and their values."""


class NotReadyError(Exception):
    """An area's inputs for the next problem have not come yet. The request is to be tried again later."""
