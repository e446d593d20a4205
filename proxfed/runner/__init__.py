"""One run from the caller's side, shared by the command and `proxfed.run`."""
