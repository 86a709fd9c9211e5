"""The paper's algorithms in full, with dense kernels. Equation numbers are arXiv:2504.17890's."""
