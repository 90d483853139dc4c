"""Speed and memory, beside other libraries and beside BLAS."""
