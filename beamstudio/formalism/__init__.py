"""The paper and its extensions, as functions of arrays."""
