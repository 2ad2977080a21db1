"""What a solve shares with the whole process: signals, BLAS threads, the heap, warnings and the terminal."""
