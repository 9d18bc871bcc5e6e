"""Where stations are, for reports that do not say."""
