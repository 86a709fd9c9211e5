"""QD-SMDS, with the step and equation numbers of arXiv:2504.17890.

`weighted.py` is the form that the node runs on every tick, on the kernel of `link_kernel.py`.
`classical.py` lays out nodes that have only ranges to each other. The other modules are the
paper's systems as printed, with dense kernels.
"""
