"""The steps of a run, from reading its input to publishing it. They know nothing of Prefect.

Steps hand tables and fields to one another as files in the run's work folder, so each may run
in another process or on another machine.
"""
