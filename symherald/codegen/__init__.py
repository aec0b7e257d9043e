"""LaTeX and kernel source, through the templates."""
