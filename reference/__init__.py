"""The reference algorithms: `flow`, `apdet`, `oximetry` and `ventilation`."""
