"""The paper's compiler from a Hamming LDC to an insdel LDC. It sees only an oracle."""
