"""Sample paths. Every process is m(t) + w(t)' V for standard normals V, and a method is one way to w.

docs/architecture.md says what each type on a path's way is for.
"""
