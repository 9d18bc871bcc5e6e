"""What every table of the settings file has in common."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A misspelt key is an error, not a silently ignored wish."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
