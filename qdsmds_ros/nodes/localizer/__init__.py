"""`localizer_node`, with its inputs, outputs, diagnostics, bodies and frames."""
