"""epiarena."""
