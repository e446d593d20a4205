"""The proxfed command."""
