"""The inner loops, in C. They are compiled into one shared library when fbmserve is installed.

`kernels` has a Python function for each loop, and is all that the rest of fbmserve calls. `buffers`
checks the arrays that those functions pass on, `loader` opens the library, and `build` compiles it.
Among the C files, start with kernel.h.
"""
