"""The digital link: quantisers, codes, modulation and the channel."""
