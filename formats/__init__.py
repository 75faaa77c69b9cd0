"""Files in and out: session folders, result folders and inboxes."""

from market import moved  # noqa: F401  keeps the import paths of earlier releases
