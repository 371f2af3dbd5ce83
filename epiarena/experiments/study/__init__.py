"""`epiarena fit`: whole-history fits, and what they say about an epidemic."""
