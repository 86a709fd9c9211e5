"""Text as people save it: encodings, tables, YAML and units. It knows no format of ours."""
