"""How a true value becomes the observed one."""
