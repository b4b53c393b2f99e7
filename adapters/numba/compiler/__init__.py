"""From programs and kernels to machine code."""
