"""What every method, compressor and loss must do: ours in the tests, and a plug-in under `plugins.check`."""
