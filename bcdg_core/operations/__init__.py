"""What unattended running needs to know: when runs are due, which are missing, what may go."""
