"""What phyauth raises. Every message names the cause and, where there is one, the remedy."""


class PhyauthError(Exception):
    """Base of every error that the caller can mend."""


class ModelError(PhyauthError, ValueError):
    """A model, a model file or a setting cannot be used."""


class DataError(PhyauthError, ValueError):
    """A recording, a message or a stored state cannot be used."""


class MissingExtraError(PhyauthError, ImportError):
    """An optional dependency is not installed."""

    def __init__(self, purpose: str, extra: str) -> None:
        super().__init__(
            f"{purpose} needs the '{extra}' extra. In a checkout of phyauth, run: pip install '.[{extra}]'"
        )
