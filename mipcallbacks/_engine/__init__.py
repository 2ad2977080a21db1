"""The way through a solve. Start reading at `driver`."""
