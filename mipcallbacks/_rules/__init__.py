"""What every backend must mean by a solve and by a callback, written once above the adapters."""
