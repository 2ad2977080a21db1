"""What a solve shares with the whole process: signals, BLAS threads, warnings and the terminal."""
