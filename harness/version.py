"""The package's version. Packaging reads it from here."""

VERSION = "0.3.0"
