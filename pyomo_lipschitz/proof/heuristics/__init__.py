"""Techniques that propose points. None of them can cause a false proof."""
