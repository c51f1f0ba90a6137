"""HTTP itself: the gate, keys, bodies, downloads and problems. It knows no rule of any task."""
