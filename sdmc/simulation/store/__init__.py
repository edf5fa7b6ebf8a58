"""The outcomes of studies on disk. docs/store.md describes the format."""
