"""From bytes to tables and fields, and back."""
