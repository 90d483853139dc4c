"""What every layer needs: the error type, progress, precision and threads."""
