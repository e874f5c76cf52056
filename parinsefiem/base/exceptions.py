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


class ContactError(Error):
    """Bodies have come closer than can be resolved, or one has left the grid. The last state is sound."""

    exit_status = 4


class StoppedError(Error):
    """A signal has stopped some long work. What is on the disk is sound."""

    exit_status = 75


def describe(error: OSError) -> str:
    """Return an operating system's failure, in words."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    return f"{error.filename}: {cause}" if error.filename else cause
