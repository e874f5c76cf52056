"""Failures that a user can act on.

Each is raised on every rank at once, so that all can leave together. Any other exception aborts the job.
"""

import os


class Error(Exception):
    """A failure with a message for the user, such as a full disk."""

    exit_status = 1


class CaseError(Error):
    """Bad input. The message names the key or the line, and the cause."""

    exit_status = 2


class DivergedError(Error):
    """The flow has grown without bound."""

    exit_status = 3


def describe(error: OSError) -> str:
    """Return an operating system's failure, in words."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    return f"{error.filename}: {cause}" if error.filename else cause
