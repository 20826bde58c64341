"""What compiled code is made of: numba's options, pointers, vectors and threads."""
