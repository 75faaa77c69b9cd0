"""Files in and out: session folders, result folders and inboxes."""
