"""The way in: the gate, keys, bodies and files, values as people type them, and the request models."""
