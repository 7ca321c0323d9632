"""The base of every stage's options class."""

from pydantic import BaseModel, ConfigDict


class Options(BaseModel):
    """One table of a scenario: frozen, and an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)
