"""The saved-model format, which docs/saving.md describes."""
