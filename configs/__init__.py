"""Ready-made TOML presets."""
