"""What networks are made of: layers, losses, patches and backbones."""
