"""The `qdsmds` command, with one module for each verb."""
