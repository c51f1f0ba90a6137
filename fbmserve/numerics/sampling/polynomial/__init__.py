"""The polynomial methods: `series` samples, `accuracy` finds their faults, and `advice` the remedies."""
