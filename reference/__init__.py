"""The reference algorithms: `flow`, `apdet` and `ventilation`."""
